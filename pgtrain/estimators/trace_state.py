"""What both engines of the trace estimators read and write."""

from typing import Any

import numpy as np

from pgtrain.env import Array

REWARD, TIME, SQUARED_EXCESS, CYCLES = range(4)
LONGEST = 30


class Decay:
    """With no `discount`, α is chosen as the run goes, so that a trace lasts `memory` steps on average.

    Regenerations count towards that. Where they are frequent enough, α is nearly 1 and the bias slight.
    """

    saved = ("discount", "regeneration_rate")

    def __init__(self, discount: float | None, resets: bool, truncates: bool, memory: float = 1.0) -> None:
        self.resets, self.truncates = resets, truncates
        self.memory = max(memory, 1.0) if discount is None else None
        self.discount = np.array([1 - 1 / max(memory, 1.0) if discount is None else discount], float)
        self.regeneration_rate = 0.0

    def observe(self, cycles: float, steps: int, steps_so_far: int) -> None:
        if self.memory and self.resets:
            self.regeneration_rate += min(4 * steps / steps_so_far, 1) * (
                cycles / steps - self.regeneration_rate
            )
            self.discount[0] = min(
                1 - 1 / self.memory + self.regeneration_rate, 1 - 1 / (LONGEST * self.memory)
            )

    def into(self, regenerates: Any, in_truncation_set: Any) -> Any:
        """Share of the trace z that survives into a state, or into each of an array of states."""
        dropped = (self.resets & regenerates) | (self.truncates & in_truncation_set)
        return self.discount[0] * (1 - dropped)


class Carry:
    """What each path carries from one window to the next, and what it reports of the last."""

    free_axes = 1
    saved = ("trace", "open_cycle")

    def __init__(self, paths: int, parameters: Array, per_cycle: bool) -> None:
        self.per_cycle = per_cycle
        self.trace = np.zeros((paths, len(parameters)), parameters.dtype)
        """z, already decayed into the path's current state."""
        self.open_cycle = np.zeros((paths if per_cycle else 0, len(parameters)), parameters.dtype)
        """Σ (r − λ̃τ) z over the unfinished cycle."""
        self.totals = np.zeros((paths, 4))

    def forget(self, paths: Array) -> None:
        self.trace[paths] = 0.0
        if self.per_cycle:
            self.open_cycle[paths] = 0.0
