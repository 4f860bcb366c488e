"""Count the lines of Python that run, as a measure of work that does not follow the clock."""

import sys
from types import FrameType
from typing import Any, Self


class LineCounter:
    """It counts inside a `with` block."""

    lines = 0

    def __enter__(self) -> Self:
        self._tracer = sys.gettrace()
        sys.settrace(self._trace)
        return self

    def __exit__(self, *_: object) -> None:
        sys.settrace(self._tracer)

    def skips(self, frame: FrameType) -> bool:
        raise NotImplementedError

    def count(self, frame: FrameType) -> None:
        self.lines += 1

    def _trace(self, frame: FrameType, *_: Any) -> Any:
        if self.skips(frame):
            return None
        self.count(frame)
        return self._trace
