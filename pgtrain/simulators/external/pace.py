"""What a step of another simulator costs. Lines are counted, so that a result need not follow the clock."""

import math
import statistics
import time
from collections.abc import Iterable
from itertools import pairwise
from types import FrameType

from pgtrain.core.checks import InputError
from pgtrain.core.lines import LineCounter

LINE_SECONDS = 1e-7
TIMED_STEPS = 21
HIDDEN_WORK, LEAST_HIDDEN_SECONDS = 8, 1e-3
"""pgtrain's own part of a timed step can take half of that on a busy machine."""


class LineMeter(LineCounter):
    """Counts another simulator's own lines. It ends a block that takes `most` of them with no `tick`."""

    def __init__(self, most: float = math.inf) -> None:
        self._lines_at_tick, self._most = 0, most

    def tick(self) -> None:
        self._lines_at_tick = self.lines

    def skips(self, frame: FrameType) -> bool:
        return str(frame.f_globals.get("__name__")).startswith("pgtrain.")

    def count(self, frame: FrameType) -> None:
        super().count(frame)
        if self.lines - self._lines_at_tick > self._most:
            raise InputError(f"{self._most:,} lines ran with no decision: call agent.decide in the loop.")


def step_seconds(lines: float, steps: Iterable[object]) -> float:
    """From the `lines` of a step. Some `steps` are timed, in case their work is done outside Python."""
    times = [time.perf_counter(), *(time.perf_counter() for _ in steps)]
    measured = statistics.median([later - earlier for earlier, later in pairwise(times)] or [0.0])
    counted = LINE_SECONDS * 2 ** round(math.log2(max(lines, 64)))
    if measured < max(HIDDEN_WORK * counted, LEAST_HIDDEN_SECONDS):
        return float(counted)
    return float(1e-3 * 4 ** round(math.log(measured / 1e-3, 4)))
