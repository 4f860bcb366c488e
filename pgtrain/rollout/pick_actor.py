"""From scores to k of the entities, and their gradient: the compiled copy of `TopK`."""

import math

from pgtrain.actions.counting import kth_largest
from pgtrain.actions.picks import LEAST_LOG_RATE, MOST_LOG_RATE, NEVER, SHARPNESS
from pgtrain.env import Array, scratch
from pgtrain.policies.elementary import exp
from pgtrain.rollout.base_actor import BaseActor
from pgtrain.simulators.streams import Stream


class PickActor(BaseActor):
    """Like an `Actor`, for PPO by entity. `write_log_probs` must come before any gradient."""

    def __init__(self, heads: int, k: int) -> None:
        self.k, self.logits, self.logit_gradient = min(k, heads), scratch((heads, 1)), scratch((heads, 1))
        self.allowed, self.log_chances, self.chances, self.slopes, self.room = (
            scratch(heads) for _ in range(5)
        )

    def normalise_all(self, mask: Array) -> None:
        top, total = NEVER, 0.0
        for head in range(len(self.logits)):
            self.allowed[head] = mask[head, 1]
            self.log_chances[head] = SHARPNESS * self.logits[head, 0] if mask[head, 1] else NEVER
            top = max(top, self.log_chances[head])
        for head in range(len(self.logits)):
            self.chances[head] = exp(self.log_chances[head] - top)
        for chance in self.chances:
            total += chance
        top += math.log(total)
        for head in range(len(self.logits)):
            self.log_chances[head], self.chances[head] = (
                self.log_chances[head] - top,
                self.chances[head] / total,
            )

    def mode(self, mask: Array, action: Array) -> None:
        self.normalise_all(mask)
        for head in range(len(self.logits)):
            action[head] = self.log_chances[head]

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        self.mode(mask, action)
        for head in range(len(self.logits)):
            action[head] -= math.log(max(rng.exponential(1.0), 1e-30))

    def write_log_probs(self, action: Array, out: Array) -> None:
        last_in, first_out = kth_largest(action, self.k, self.room), 2 * NEVER
        for score in action:
            first_out = max(first_out, score) if score < last_in else first_out
        for head in range(len(self.logits)):
            wins = action[head] >= last_in
            log_rate = self.log_chances[head] - (first_out if wins else last_in)
            rate = exp(min(max(log_rate, LEAST_LOG_RATE), MOST_LOG_RATE))
            log_prob = slope = -rate
            if wins:
                log_prob, slope = math.log(-math.expm1(-rate)), rate * exp(-rate) / -math.expm1(-rate)
            out[head] = self.allowed[head] * log_prob
            self.slopes[head] = self.allowed[head] * slope * (LEAST_LOG_RATE <= log_rate <= MOST_LOG_RATE)

    def set_gradient(self, mask: Array, action: Array, weights: Array, bonus: float, barrier: float) -> None:
        """First in the log-chances, and then through their softmax."""
        allowed = total = 0.0
        for head in range(len(self.logits)):
            allowed += self.allowed[head]
        for head in range(len(self.logits)):
            bonuses = barrier / max(allowed, 1.0) - bonus * self.chances[head] * (self.log_chances[head] + 1)
            self.room[head] = weights[head] * self.slopes[head] + self.k * self.allowed[head] * bonuses
            total += self.room[head]
        for head in range(len(self.logits)):
            through = self.room[head] - self.chances[head] * total
            self.logit_gradient[head, 0] = SHARPNESS * self.allowed[head] * through
