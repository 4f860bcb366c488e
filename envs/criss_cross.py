"""The criss-cross network, in the six regimes of Dai and Gluzman."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.core.checks import one_of
from pgtrain.env import Array

from .queueing import Network
from .traffic import Traffic, analyse

ARRIVAL_RATES = {"L": 0.3, "M": 0.6, "H": 0.9}  # Light, medium and heavy traffic.
SECOND_SERVER = {"I": 1.5, "B": 1.0}  # Imbalanced and balanced loads.
REGIMES = [balance + traffic for traffic in ARRIVAL_RATES for balance in SECOND_SERVER]


@dataclass(kw_only=True)
class CrissCross(Network):
    """Classes 0 and 2 share server 0. Class 0 goes on to server 1 as class 1.

    Args:
        regime: I or B for imbalanced or balanced loads, then L, M or H for light, medium or heavy traffic.
        arrival_distribution, arrival_cv, service_distribution, service_cv: as for
            `pgtrain.envs.queueing.Network`.
        servers, preemptive, idling, max_jobs, max_queue, truncation_level: likewise.

    Example:
        >>> CrissCross(regime="BH").traffic.load.tolist()
        [0.9, 0.9]
    """

    regime: str = "BM"

    def description(self) -> Traffic:
        balance, traffic = tuple(one_of("env.regime", self.regime, REGIMES))
        rate, routing = ARRIVAL_RATES[traffic], [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
        return analyse([rate, 0, rate], [[2, 0, 2], [0, SECOND_SERVER[balance], 0]], routing, None)

    def draw(self, panel: Any, probs: Callable[[Array], Array]) -> None:
        """The switching curve, with one job of class 2 waiting."""
        side = min(round(6 + self.typical_jobs), 30)
        first, second = np.meshgrid(np.arange(1, side + 1), np.arange(side))
        states = np.tile(self.start, (side**2, 1))
        states[:, 0], states[:, 1], states[:, 2] = first.ravel(), second.ravel(), 1
        chances = probs(states)[:, 0, 0].reshape(side, side)
        mesh = panel.pcolormesh(
            first, second, chances, vmin=0, vmax=1, cmap="Blues", edgecolors="0.85", lw=0.3
        )
        panel.figure.colorbar(mesh, ax=panel, label="chance that server 0 serves class 0")
        panel.set(xlabel="jobs of class 0", ylabel="jobs of class 1, at server 1")
        panel.locator_params(integer=True)
        panel.set_title("learned policy", fontsize="medium")
