"""End training early but normally: the chunk is finished, and the policy so far is saved and scored."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Halt:
    """Any thread may give a `reason`. The ranks act on it together, when their chunk ends."""

    def __init__(self) -> None:
        self.reason = ""

    @contextmanager
    def at_signal(self, number: int, reason: str) -> Iterator[None]:
        """Take the first such signal as a reason. A second one meets the handler that was there before."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*arguments: Any) -> None:
            if self.reason == reason and callable(before):
                before(*arguments)
            self.reason = reason

        before = signal.signal(number, note)
        try:
            yield
        finally:
            signal.signal(number, before)
