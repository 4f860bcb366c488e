"""The extended six-class network of Dai and Gluzman: a re-entrant line with three classes a station."""

from dataclasses import dataclass

import numpy as np

from pgtrain.inputs.checks import whole

from .queueing import Network
from .traffic import Traffic, analyse

ARRIVAL_RATE = 9 / 140
SERVICE_RATES = ((1 / 8, 1 / 2, 1 / 4), (1 / 6, 1 / 7, 1.0))  # At even stations, and at odd ones.


@dataclass(kw_only=True)
class Reentrant(Network):
    """A line in which class k becomes k + 3. At the last station one class returns as class 1, and two leave.

    Args:
        stations: each has three classes.
        idling, max_jobs, max_queue, truncation_level: as for `Network`.

    Example:
        >>> Reentrant(stations=7).spaces.observation_size
        21
    """

    stations: int = 2

    def description(self) -> Traffic:
        self.stations = whole("env.stations", self.stations, at_least=1, at_most=100)
        classes = 3 * self.stations
        arrivals = np.zeros(classes)
        service = np.zeros((self.stations, classes))
        routing = np.eye(classes, k=3)
        arrivals[[0, 2]], routing[-3, 1] = ARRIVAL_RATE, 1.0
        for station in range(self.stations):
            service[station, 3 * station : 3 * station + 3] = SERVICE_RATES[station % 2]
        return analyse(arrivals, service, routing, None)
