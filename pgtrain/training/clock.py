"""The budget `seconds`, which covers a whole sitting: preparing, training and the final scoring."""

import time

from pgtrain.estimators.ranks import Ranks

FOR_SCORING, FOR_FILES = 0.14, 1.0
"""What is kept back for the end: a share, and some seconds."""
LEAST_FOR_TRAINING = 0.5
"""However long the preparing took."""


class Clock:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._deadline = seconds, time.monotonic() + (1 - FOR_SCORING) * seconds - FOR_FILES

    def begin_training(self) -> None:
        self._began = time.monotonic()
        self._length = max(self._deadline - self._began, LEAST_FOR_TRAINING * self._seconds)

    def share_spent(self, ranks: Ranks) -> float:
        """Of the time for training. All ranks must ask at once."""
        return float(ranks.first(min((time.monotonic() - self._began) / self._length, 1.0)))
