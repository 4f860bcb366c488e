"""Step sizes that need no tuning: divide each component of the direction by the noise seen in it."""

import math
from typing import Any

import numpy as np

from pgtrain.env import Array

FORGETTING = 0.02
FLOOR = 0.03
WINDOWS_TO_JUDGE = 12
SAFE_SHARE = 0.2
"""Of `most_noise`, for a run that has passed it. A larger share learns sooner, and can turn unstable."""


class NoiseScale:
    """Running estimates of the variance a step of (r − λ̃τ), and of each component of (r − λ̃τ) z.

    Scaled by its noise, a parameter wanders by γ√n over n steps, whatever the size of the rewards, the
    length of the trace or the rarity of the decision. The floor, relative to the noise of the rewards, keeps
    a parameter that has had no effect so far from leaping when it first has one.

    That wandering has a price. Near an optimum each step loses γ/4 times the sum of the components'
    deviations, which is ruinous on a system that mixes slowly. A run `is_too_noisy` for good once that sum,
    in a typical window, passes `most_noise` deviations of the reward. Its gains then shrink to match. Such
    noise comes from rare long excursions, so a direction that is larger than is typical is also cut down.
    """

    saved = ("windows", "reward_variance", "variance", "recent", "log_noise", "log_size", "is_too_noisy")

    def __init__(self, size: int, most_noise: float = math.inf) -> None:
        self.windows, self._most_noise, self.is_too_noisy = 0, most_noise, False
        self.reward_variance = self.log_noise = self.log_size = 0.0
        self.variance, self.recent = np.zeros((2, size))
        self.share = 1.0
        """What is to be kept of the last window's direction."""

    def observe(self, direction: Array, squared_excess: float, steps: int, overlap: float = 0.0) -> None:
        """Windows that are shorter than a trace share their noise, so it is measured on a leaky sum of them.

        `overlap` is the share of a trace that outlasts a window.
        """
        self.windows += 1
        if self.windows == 1:  # This window had no estimate of λ to subtract.
            return
        if self.windows == 2:
            self.reward_variance = self.variance[:] = squared_excess / steps
        weight = max(1 / self.windows, FORGETTING)
        self.recent[:] = overlap * self.recent + direction
        squares = (1 - overlap**2) / steps * self.recent**2
        self.share = self._weigh(float(np.sqrt(squares).sum()), math.sqrt(squared_excess / steps))
        self.reward_variance += weight * (squared_excess / steps - self.reward_variance)
        self.variance += weight * (self.share**2 * squares - self.variance)

    def _weigh(self, size: float, reward_deviation: float) -> float:
        """Typical values are geometric means, which no single window can rule."""
        if not (self._most_noise < math.inf and 0 < size < math.inf and reward_deviation > 0):
            return 1.0
        weight = max(4 / (self.windows + 2), FORGETTING) if self.log_noise else 1.0
        self.log_noise += weight * (math.log1p(size / reward_deviation) - self.log_noise)
        self.log_size += weight * (math.log(size) - self.log_size)
        self.is_too_noisy |= self.windows >= WINDOWS_TO_JUDGE and self.log_noise > math.log(self._most_noise)
        return min(math.exp(self.log_size) / size, 1.0) if self.is_too_noisy else 1.0

    def gains(self) -> Array:
        if self.reward_variance == 0:
            return np.zeros_like(self.variance)
        gains: Array = (self.variance + FLOOR**2 * self.reward_variance) ** -0.5
        bearable = self._most_noise * (SAFE_SHARE if self.is_too_noisy else 1.0)
        return gains * min(bearable / math.exp(self.log_noise), 1.0)

    def restore(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value.numpy().copy() if hasattr(value, "numpy") else value)
