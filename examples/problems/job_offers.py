"""Accept one of 30 offers, which differ by a few thousandths of their size. The last must be taken."""

from dataclasses import dataclass

from scipy.stats import norm

import pgtrain


@dataclass
class Offers(pgtrain.Env):
    mean: float = 250_000.0
    deviation: float = 500.0

    start = (0.0, 0.0)  # The offer, and how many are still to come.
    choices = 2
    episodic = True

    def reset(self, state, rng):
        state[:] = rng.normal(self.mean, self.deviation), 29.0

    def step(self, state, action, rng):
        if action[0] == 1 or state[1] == 0:
            return state[0], 1.0, True
        state[:] = rng.normal(self.mean, self.deviation), state[1] - 1
        return 0.0, 1.0, False

    def optimum(self):
        """Backwards, in standard scores: v ← E max(Z, v)."""
        value = 0.0
        for _ in range(29):
            value = value * norm.cdf(value) + norm.pdf(value)
        return self.mean + self.deviation * value
