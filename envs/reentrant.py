"""Re-entrant lines with three classes a station: Dai and Gluzman's, and Che, Dong and Namkoong's."""

from dataclasses import dataclass

import numpy as np

from pgtrain.core.checks import whole

from .queueing import Network
from .traffic import Traffic, analyse

ARRIVAL_RATE = 9 / 140
SERVICE_RATES = ((1 / 8, 1 / 2, 1 / 4), (1 / 6, 1 / 7, 1.0))  # At even stations, and at odd ones.


@dataclass(kw_only=True)
class Reentrant(Network):
    """A line in which class k becomes k + 3. After the last station a job returns to the first, or leaves.

    Args:
        stations: each has three classes.
        line: in 1, classes 0 and 2 arrive, and class 0 returns as class 1. In 2, class 0 alone arrives, and
            returns as class 1 and then as class 2.
        arrival_distribution, arrival_cv, service_distribution, service_cv: as for
            `pgtrain.envs.queueing.Network`.
        servers, preemptive, idling, max_jobs, max_queue, truncation_level: likewise.

    Example:
        >>> Reentrant(stations=7).spaces.observation_size
        21
    """

    stations: int = 2
    line: int = 1

    def description(self) -> Traffic:
        self.stations = whole("env.stations", self.stations, at_least=1, at_most=100)
        self.line = whole("env.line", self.line, at_least=1, at_most=2)
        classes = 3 * self.stations
        arrivals = np.zeros(classes)
        service = np.zeros((self.stations, classes))
        routing = np.eye(classes, k=3)
        arrivals[0], routing[-3, 1] = ARRIVAL_RATE, 1.0
        arrivals[2], routing[-2, 2] = (ARRIVAL_RATE, 0.0) if self.line == 1 else (0.0, 1.0)
        for station in range(self.stations):
            service[station, 3 * station : 3 * station + 3] = SERVICE_RATES[station % 2]
        return analyse(arrivals, service, routing, None)
