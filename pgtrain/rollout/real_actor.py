"""From means and deviations to real actions and their score: the compiled copy of `Gaussian`."""

import math

from pgtrain.env import Array, Rule, scratch
from pgtrain.policies.compiled_heads import DEVIATION, HIGH, LOW, MEAN, PARAMETERS, RADIUS
from pgtrain.rollout.base_actor import BaseActor
from pgtrain.simulators.streams import Stream


class RealActor(BaseActor):
    """Like an `Actor`. Its `logits` hold each head's mean m, its deviation σ, and its bounds."""

    def __init__(self, rule: Rule, heads: int, greedy: bool | int = False) -> None:
        self.rule, self.greedy = rule, greedy
        self.logits, self.logit_gradient = (scratch((heads, PARAMETERS)) for _ in range(2))

    def mode(self, mask: Array, action: Array) -> None:
        for head in range(len(self.logits)):
            action[head] = self.logits[head, MEAN]

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        for head in range(len(self.logits)):
            action[head] = self.logits[head, MEAN] + self.logits[head, DEVIATION] * rng.normal(0.0, 1.0)

    def normalise_all(self, mask: Array) -> None:
        pass

    def head_log_prob(self, head: int, action: Array) -> float:
        score = (action[head] - self.logits[head, MEAN]) / self.logits[head, DEVIATION]
        return float(-score * score / 2 - math.log(self.logits[head, DEVIATION] * math.sqrt(2 * math.pi)))

    def set_head_gradient(self, head: int, action: Array, weight: float) -> None:
        """With z = (a − m) / σ, ∂ log μ / ∂m = z / σ and ∂ log μ / ∂σ = (z² − 1) / σ."""
        inverse = 1 / self.logits[head, DEVIATION]
        score = (action[head] - self.logits[head, MEAN]) * inverse
        self.logit_gradient[head, MEAN] = weight * score * inverse
        self.logit_gradient[head, DEVIATION] = weight * (score * score - 1) * inverse

    def add_entropy_gradient(self, weight: float) -> None:
        for head in range(len(self.logits)):
            self.logit_gradient[head, DEVIATION] += weight / self.logits[head, DEVIATION]

    def add_barrier_gradient(self, mask: Array, weight: float) -> None:
        for head in range(len(self.logits)):
            mean = self.logits[head, MEAN]
            beyond = mean - min(max(mean, self.logits[head, LOW]), self.logits[head, HIGH])
            self.logit_gradient[head, MEAN] -= weight * beyond / self.logits[head, RADIUS] ** 2
