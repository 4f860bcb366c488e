"""From logits to an action and its score, in code that Numba can compile.

This is the compiled copy of `MaskedCategorical`.
"""

import math

import numpy as np

from pgtrain.env import Array, Rule, scratch
from pgtrain.policies.elementary import exp
from pgtrain.rollout.base_actor import BaseActor
from pgtrain.simulators.streams import Stream
from pgtrain.spaces import Spaces

SMALLEST_CHANCE = 1e-300


class Actor(BaseActor):
    """One thread's working memory for choosing actions by a rule."""

    def __init__(self, rule: Rule, spaces: Spaces, floor: float = 0.0, greedy: bool | int = False) -> None:
        """A bool for `greedy` is compiled in. With an int, one kernel serves both forms."""
        self.rule = rule
        self.floor, self.has_floor = floor, floor > 0
        self.greedy = greedy
        shape = (spaces.heads, spaces.choices)
        self.logits = scratch(shape)
        self.odds = scratch(shape)
        self.softmax = scratch(shape)
        self.probs = scratch(shape)
        self.logit_gradient = scratch(shape)

    def mode(self, mask: Array, action: Array) -> None:
        for head in range(len(self.logits)):
            action[head] = best_feasible(self.logits[head], mask[head])

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        for head in range(len(self.logits)):
            self.normalise(head, mask[head])
            weights = self.probs[head] if self.has_floor else self.odds[head]  # These are ready sooner.
            action[head] = draw(weights, mask[head], rng)

    def normalise(self, head: int, mask: Array) -> None:
        logits, odds, softmax = self.logits[head], self.odds[head], self.softmax[head]
        total, feasible = 0.0, 0
        if len(logits) == 2 and mask[0] and mask[1]:  # One exponential is enough.
            odds[0], odds[1] = 1.0, exp(logits[1] - logits[0])
        else:
            top = -np.inf
            for choice in range(len(logits)):
                top = max(top, logits[choice] if mask[choice] else -np.inf)
            for choice in range(len(logits)):
                odds[choice] = exp(logits[choice] - top) * mask[choice]
        for choice in range(len(logits)):
            total, feasible = total + odds[choice], feasible + mask[choice]
        inverse, share = 1.0 / total, 1.0 - feasible * self.floor
        for choice in range(len(logits)):
            softmax[choice] = odds[choice] * inverse
            floored = share * softmax[choice] + self.floor * mask[choice]
            self.probs[head, choice] = floored if self.has_floor else softmax[choice]

    def normalise_all(self, mask: Array) -> None:
        for head in range(len(mask)):
            self.normalise(head, mask[head])

    def head_log_prob(self, head: int, action: Array) -> float:
        return math.log(self.probs[head, int(action[head])] + SMALLEST_CHANCE)

    def chance_of_acting(self, head: int) -> float:
        return float(1 - self.probs[head, 0])

    def set_head_gradient(self, head: int, action: Array, weight: float) -> None:
        """With softmax s and floor ε, ∂ log μₐ / ∂ logitⱼ = (1 − ε/μₐ) (δₐⱼ − sⱼ)."""
        taken = int(action[head])
        share = 1.0 - self.floor / self.probs[head, taken] if self.has_floor else 1.0
        for choice in range(self.logits.shape[1]):
            self.logit_gradient[head, choice] = (
                weight * share * ((choice == taken) - self.softmax[head, choice])
            )

    def add_entropy_gradient(self, weight: float) -> None:
        """Add weight · ∂H, with H the softmax's entropy: ∂H / ∂ logitⱼ = −sⱼ (logitⱼ − mean logit)."""
        heads, choices = self.logit_gradient.shape
        for head in range(heads):
            mean = 0.0
            for choice in range(choices):
                mean += self.softmax[head, choice] * self.logits[head, choice]
            for choice in range(choices):
                self.logit_gradient[head, choice] -= (
                    weight * self.softmax[head, choice] * (self.logits[head, choice] - mean)
                )

    def add_barrier_gradient(self, mask: Array, weight: float) -> None:
        """Add weight · ∂B, for the B of `MaskedCategorical.barrier`: ∂B / ∂ logitⱼ = qⱼ − sⱼ Σq."""
        heads, choices = self.logit_gradient.shape
        for head in range(heads):
            softmax, targets, feasible, total = self.softmax[head], self.odds[head], 0, 0.0
            for choice in range(choices):
                feasible += mask[head, choice]
            for choice in range(choices):
                below = softmax[choice - 1] if choice > 0 else 0.0
                above = softmax[choice + 1] if choice + 1 < choices else 0.0
                targets[choice] = (1.0 / feasible + below + above) * mask[head, choice]
                total += targets[choice]
            for choice in range(choices):
                self.logit_gradient[head, choice] += weight * (targets[choice] - total * softmax[choice])


def draw(weights: Array, mask: Array, rng: Stream) -> int:
    """A choice in proportion to its weight. It is feasible even if divergence has left the weights NaN."""
    total = weights[0]
    for candidate in range(1, len(weights)):
        total += weights[candidate]
    point, choice, passed = rng.random() * total, 0, weights[0]
    while choice < len(weights) - 1 and point >= passed:
        choice += 1
        passed += weights[choice]
    return choice if mask[choice] else best_feasible(weights, mask)


def best_feasible(logits: Array, mask: Array) -> int:
    """The first feasible choice with the largest logit."""
    best = -1
    for choice in range(len(logits)):
        if mask[choice] and (best < 0 or logits[choice] > logits[best]):
            best = choice
    return best
