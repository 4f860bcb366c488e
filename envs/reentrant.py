"""The extended six-class network of Dai and Gluzman: a re-entrant line with three classes a station."""

from dataclasses import dataclass

import numpy as np

from pgtrain.checks import whole

from .queueing import Network
from .traffic import Traffic, analyse

ARRIVAL_RATE = 9 / 140
SERVICE_RATES = ((1 / 8, 1 / 2, 1 / 4), (1 / 6, 1 / 7, 1.0))  # At even stations, and at odd ones.


@dataclass(kw_only=True)
class Reentrant(Network):
    """Class k becomes k + 3. At the last station the first class returns as class 1, and the others leave."""

    stations: int = 2

    def description(self) -> Traffic:
        self.stations = whole("env.stations", self.stations, at_least=1, at_most=100)
        classes = 3 * self.stations
        arrivals, service, routing = (
            np.zeros(classes),
            np.zeros((self.stations, classes)),
            np.eye(classes, k=3),
        )
        arrivals[[0, 2]], routing[-3, 1] = ARRIVAL_RATE, 1.0
        for station in range(self.stations):
            service[station, 3 * station : 3 * station + 3] = SERVICE_RATES[station % 2]
        return analyse(arrivals, service, routing, None)
