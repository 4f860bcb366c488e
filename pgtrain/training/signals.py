"""Stop in good order on Ctrl-C, SIGTERM, and the notice that a scheduler gives."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE_SECONDS = 0.7


def _numbers(*names: str) -> list[int]:
    """Those that this system has. Only the main thread may handle any."""
    is_main = threading.current_thread() is threading.main_thread()
    return [getattr(signal, name) for name in names if is_main and hasattr(signal, name)]


def _leave(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


def _is_submitits(handler: Any) -> bool:
    return str(getattr(handler, "__module__", "")).startswith("submitit.")


def _notices() -> dict[int, Any]:
    return {number: signal.getsignal(number) for number in _numbers("SIGUSR1", "SIGUSR2")}


def is_under_submitit() -> bool:
    return any(map(_is_submitits, _notices().values()))


@contextmanager
def leaving_on_notice() -> Iterator[None]:
    """Between the runs of a sweep there is nothing to save, but a notice should not kill unannounced."""
    free = [number for number, handler in _notices().items() if handler == signal.SIG_DFL]
    for number in free:
        signal.signal(number, _leave)
    try:
        yield
    finally:
        for number in free:
            signal.signal(number, signal.SIG_DFL)


class Stopped(BaseException):
    """The run was asked to stop."""

    def __init__(self, number: int) -> None:
        self.number = number

    def conventional(self) -> BaseException:
        return KeyboardInterrupt() if self.number == signal.SIGINT else SystemExit(128 + self.number)


class StopRequest:
    """A signal is noted, for the loop to act on when its chunk ends. A chunk that drags on is abandoned.

    With `pass_on`, that is called at the first signal, and only a second one abandons anything.
    """

    def __init__(self, pass_on: Callable[[], None] | None = None) -> None:
        self.number, self._pass_on = 0, pass_on
        self._deadline = 0.0
        self._shielded = False
        self._over = threading.Event()
        self._heard: set[int] = set()

    @contextmanager
    def listening(self) -> Iterator[None]:
        """SIGUSR1 and SIGUSR2 are left to a user's handler. That of submitit is called after the save."""
        numbers = _numbers("SIGINT", "SIGTERM", "SIGBREAK") + [
            number
            for number, handler in _notices().items()
            if handler in (signal.SIG_DFL, _leave) or _is_submitits(handler)
        ]
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            self._over.set()
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            for number, handler in _notices().items():
                if number in self._heard and _is_submitits(handler):
                    handler(number, None)  # It requeues the job, and raises.

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Nothing in here is abandoned."""
        before, self._shielded = self._shielded, True
        try:
            yield
        finally:
            self._shielded = before

    def acknowledge(self) -> None:
        """The run is ending, and is to be left in peace."""
        self._shielded = True
        self._over.set()

    def _note(self, number: int, frame: Any) -> None:
        self._heard.add(number)
        if self._pass_on and not self.number:
            self.number = number
            self._pass_on()
        elif not self.number:
            self.number, self._deadline = number, time.monotonic() + PATIENCE_SECONDS
            threading.Thread(target=self._insist, daemon=True).start()
        elif time.monotonic() > self._deadline and not self._shielded:
            self._deadline = time.monotonic() + PATIENCE_SECONDS  # A library may swallow the exception.
            raise Stopped(self.number)

    def _insist(self) -> None:
        while not self._over.wait(0.05):
            if time.monotonic() > self._deadline and not self._shielded:
                signal.raise_signal(self.number)
