"""What both engines of the trace estimators read and write."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.env import Array

REWARD, TIME, SQUARED_EXCESS, CYCLES = range(4)


@dataclass(frozen=True)
class Decay:
    discount: float
    resets: bool
    truncates: bool

    def into(self, regenerates: Any, in_truncation_set: Any) -> Any:
        """Share of the trace z that survives into a state, or into each of an array of states."""
        dropped = (self.resets & regenerates) | (self.truncates & in_truncation_set)
        return self.discount * (1 - dropped)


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
