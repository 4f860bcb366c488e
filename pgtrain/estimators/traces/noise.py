"""Step sizes that need no tuning: divide each component of the direction by the noise seen in it."""

import numpy as np

from pgtrain.env import Array

FORGETTING = 0.02
FLOOR = 0.03


class NoiseScale:
    """Running estimates of the variance a step of (r − λ̃τ), and of each component of (r − λ̃τ) z.

    Scaled by its noise, a parameter wanders by γ√n over n steps, whatever the size of the rewards, the
    length of the trace or the rarity of the decision. The floor, relative to the noise of the rewards, keeps
    a parameter that has had no effect so far from leaping when it first has one.
    """

    saved = ("windows", "reward_variance", "variance")

    def __init__(self, size: int) -> None:
        self.windows = 0
        self.reward_variance = 0.0
        self.variance = np.zeros(size)

    def observe(self, direction: Array, squared_excess: float, steps: int) -> None:
        self.windows += 1
        if self.windows == 1:  # This window had no estimate of λ to subtract.
            return
        if self.windows == 2:
            self.reward_variance = self.variance[:] = squared_excess / steps
        weight = max(1 / self.windows, FORGETTING)
        self.reward_variance += weight * (squared_excess / steps - self.reward_variance)
        self.variance += weight * (np.square(direction, dtype=float) / steps - self.variance)

    def gains(self) -> Array:
        if self.reward_variance == 0:
            return np.zeros_like(self.variance)
        gains: Array = (self.variance + FLOOR**2 * self.reward_variance) ** -0.5
        return gains
