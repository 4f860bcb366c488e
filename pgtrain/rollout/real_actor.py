"""From means and deviations to real actions and their score: the compiled twin of `Gaussian`'s methods."""

import math

import numpy as np

from pgtrain.compiler.arrays import copy_rows
from pgtrain.env import Array, Rule, scratch
from pgtrain.policies.gaussian import Gaussian
from pgtrain.simulators.stepper import EnvStepper


def draw_real(stepper: EnvStepper, normals: Array, greedy: bool | int) -> None:
    """Fill the stepper's action, from each head's mean and deviation."""
    for head in range(len(normals)):
        noise = 0.0 if greedy else stepper.policy_rng.normal(0.0, 1.0)
        stepper.action[head] = normals[head, 0] + normals[head, 1] * noise


def log_density_of(action: Array, normals: Array) -> float:
    total = 0.0
    for head in range(len(action)):
        score = (action[head] - normals[head, 0]) / normals[head, 1]
        total -= score * score / 2 + math.log(normals[head, 1] * math.sqrt(2 * math.pi))
    return total


class RealActor:
    """Like an `Actor`. Its `logits` and `probs` both hold each head's mean m and deviation σ."""

    def __init__(self, rule: Rule, policy: Gaussian, greedy: bool | int = False) -> None:
        self.rule, self.greedy = rule, greedy
        self.low, self.high, self.radius = (
            np.array(item.numpy(), float) for item in (policy.low, policy.high, policy.radius)
        )
        self.logits, self.probs, self.logit_gradient = (scratch((policy.spaces.heads, 2)) for _ in range(3))

    def choose(self, stepper: EnvStepper) -> None:
        self.rule.logits(stepper.observe(), self.probs)
        draw_real(stepper, self.probs, self.greedy)

    def normalise_all(self, mask: Array) -> None:
        copy_rows(self.probs, self.logits)

    def log_likelihood(self, action: Array) -> float:
        return log_density_of(action, self.probs)

    def add_score(self, stepper: EnvStepper, trace: Array) -> None:
        self.set_log_prob_gradient(stepper.action, 1.0)
        self.rule.backward(stepper.observation, self.logit_gradient, trace)  # type: ignore[attr-defined]

    def set_log_prob_gradient(self, action: Array, weight: float) -> None:
        """With z = (a − m) / σ, ∂ log μ / ∂m = z / σ and ∂ log μ / ∂σ = (z² − 1) / σ."""
        for head in range(len(action)):
            inverse = 1 / self.probs[head, 1]
            score = (action[head] - self.probs[head, 0]) * inverse
            self.logit_gradient[head, 0] = weight * score * inverse
            self.logit_gradient[head, 1] = weight * (score * score - 1) * inverse

    def add_entropy_gradient(self, weight: float) -> None:
        for head in range(len(self.probs)):
            self.logit_gradient[head, 1] += weight / self.probs[head, 1]

    def add_barrier_gradient(self, mask: Array, weight: float) -> None:
        for head in range(len(self.probs)):
            mean = self.probs[head, 0]
            beyond = mean - min(max(mean, self.low[head]), self.high[head])
            self.logit_gradient[head, 0] -= weight * beyond / self.radius[head] ** 2
