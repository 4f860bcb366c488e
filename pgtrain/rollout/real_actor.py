"""From means and deviations to real actions and their score: the compiled copy of `Gaussian`."""

import math

import numpy as np

from pgtrain.actions.amounts import Amounts
from pgtrain.env import Array, Rule, scratch
from pgtrain.rollout.base_actor import BaseActor
from pgtrain.simulators.streams import Stream


class RealActor(BaseActor):
    """Like an `Actor`. Its `logits` hold each head's mean m and deviation σ."""

    def __init__(self, rule: Rule, kind: Amounts, greedy: bool | int = False) -> None:
        self.rule, self.greedy = rule, greedy
        self.low, self.high, self.radius = (
            np.array(item.numpy(), float) for item in (kind.low, kind.high, kind.radius)
        )
        self.logits, self.logit_gradient = (scratch((kind.spaces.heads, 2)) for _ in range(2))

    def mode(self, mask: Array, action: Array) -> None:
        for head in range(len(action)):
            action[head] = self.logits[head, 0]

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        for head in range(len(action)):
            action[head] = self.logits[head, 0] + self.logits[head, 1] * rng.normal(0.0, 1.0)

    def normalise_all(self, mask: Array) -> None:
        pass

    def log_prob(self, action: Array) -> float:
        total = 0.0
        for head in range(len(action)):
            score = (action[head] - self.logits[head, 0]) / self.logits[head, 1]
            total -= score * score / 2 + math.log(self.logits[head, 1] * math.sqrt(2 * math.pi))
        return total

    def set_log_prob_gradient(self, action: Array, weight: float) -> None:
        """With z = (a − m) / σ, ∂ log μ / ∂m = z / σ and ∂ log μ / ∂σ = (z² − 1) / σ."""
        for head in range(len(action)):
            inverse = 1 / self.logits[head, 1]
            score = (action[head] - self.logits[head, 0]) * inverse
            self.logit_gradient[head, 0] = weight * score * inverse
            self.logit_gradient[head, 1] = weight * (score * score - 1) * inverse

    def add_entropy_gradient(self, weight: float) -> None:
        for head in range(len(self.logits)):
            self.logit_gradient[head, 1] += weight / self.logits[head, 1]

    def add_barrier_gradient(self, mask: Array, weight: float) -> None:
        for head in range(len(self.logits)):
            mean = self.logits[head, 0]
            beyond = mean - min(max(mean, self.low[head]), self.high[head])
            self.logit_gradient[head, 0] -= weight * beyond / self.radius[head] ** 2
