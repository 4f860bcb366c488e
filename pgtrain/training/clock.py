"""The budget `seconds`, which covers a whole sitting: preparing, training and the final scoring."""

import time

from pgtrain.estimators.ranks import Ranks

FOR_SCORING, FOR_FILES = 0.14, 1.0
"""What is kept back for the end: a share, and some seconds."""
LEAST_FOR_TRAINING = 0.5
"""However long the preparing took."""


class Clock:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._made_at = seconds, time.monotonic()
        self._span: tuple[float, float] | None = None

    def share_spent(self, ranks: Ranks) -> float:
        """Of the time for training, which begins with the first call. All ranks must ask at once."""
        now = time.monotonic()
        if self._span is None:
            left = self._made_at + (1 - FOR_SCORING) * self._seconds - FOR_FILES - now
            self._span = now, max(left, LEAST_FOR_TRAINING * self._seconds)
        return float(ranks.first(min((now - self._span[0]) / self._span[1], 1.0)))
