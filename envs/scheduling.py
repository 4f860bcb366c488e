"""Standard scheduling heuristics. A server idles only when it has no work."""

import numpy as np

from pgtrain.env import Array, Rule

from .traffic import Traffic


class Priority(Rule):
    """Each server takes its waiting class of the highest rank. Ties go to the later class."""

    def __init__(self, rank: Array, speed: Array) -> None:
        self.rank = np.where(speed > 0, rank * (1 + 1e-12 * np.arange(rank.shape[1])), -np.inf)

    def logits(self, observation: Array, out: Array) -> None:
        for server in range(len(out)):
            for choice in range(out.shape[1]):
                out[server, choice] = self.rank[server, choice]


class MaxWeight(Rule):
    """Each server takes the class whose service lowers Σ cost · jobs² fastest."""

    def __init__(self, traffic: Traffic, served: Array, speed: Array) -> None:
        pressure = (np.eye(len(traffic.routing)) - traffic.routing) * traffic.holding_cost
        self.slopes = speed[..., None] * pressure[served]
        self.offsets = np.where(speed > 0, 0.0, -np.inf)

    def logits(self, observation: Array, out: Array) -> None:
        for server in range(len(out)):
            for choice in range(out.shape[1]):
                weight = self.offsets[server, choice]
                for kind in range(len(observation)):
                    weight += self.slopes[server, choice, kind] * observation[kind]
                out[server, choice] = weight
