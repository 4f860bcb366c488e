"""Run work that may take long, or never end, without sitting silent."""

import faulthandler
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from traceback import FrameSummary
from typing import TypeVar

from pgtrain.core.blame import users_line
from pgtrain.core.checks import InputError
from pgtrain.core.names import printable

T = TypeVar("T")
QUIET_SECONDS, REDRAWING_SECONDS, LONGEST_SILENCE = 2.0, 0.5, 60.0


class Phase:
    """Whoever does the work may set the `share` of it that is done."""

    def __init__(self, doing: str) -> None:
        self.doing, self.started = doing, time.monotonic()
        self.share: float | None = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def __str__(self) -> str:
        done = "" if self.share is None else f"{self.share:.0%}, "
        return f"{printable(self.doing)}: {done}{self.seconds:.0f} s"


class _Speaker:
    """It names the innermost phase that has lasted: on one line of a terminal, or now and then in a log."""

    def __init__(self) -> None:
        self.phases, self.lock, self._drawn = list[Phase](), threading.Lock(), 0
        self.is_silenced = False

    def speak_until(self, is_over: threading.Event) -> None:
        is_a_terminal, due = sys.stderr.isatty(), dict[Phase, float]()
        while not is_over.wait(min(REDRAWING_SECONDS, QUIET_SECONDS)):
            with self.lock:
                if not (lasting := [phase for phase in self.phases if phase.seconds >= QUIET_SECONDS]):
                    continue
                if is_a_terminal:
                    self.draw(str(lasting[-1]))
                elif (seconds := lasting[-1].seconds) >= due.get(lasting[-1], 0):
                    print(lasting[-1], file=sys.stderr, flush=True)
                    due |= {phase: phase.seconds + min(3 * seconds, LONGEST_SILENCE) for phase in lasting}

    def draw(self, text: str) -> None:
        """The cursor goes back, so that whatever is printed next writes over it."""
        if text or self._drawn:
            print(f"\r{text:<{self._drawn}}\r", end="", file=sys.stderr, flush=True)
        self._drawn = len(text)


_speaker = _Speaker()
if os.name == "posix":
    os.register_at_fork(after_in_child=_speaker.__init__)  # type: ignore[misc]


@contextmanager
def silenced(is_wanted: bool = True) -> Iterator[None]:
    """No phase that begins meanwhile is spoken of."""
    before, _speaker.is_silenced = _speaker.is_silenced, _speaker.is_silenced or is_wanted
    try:
        yield
    finally:
        _speaker.is_silenced = before


@contextmanager
def announced(doing: str) -> Iterator[Phase]:
    """Say what is being done, once it has lasted two seconds."""
    phase, is_over = Phase(doing), threading.Event()
    if not (_speaker.phases or _speaker.is_silenced):
        threading.Thread(target=_speaker.speak_until, args=[is_over], daemon=True).start()
    _speaker.phases.append(phase)
    try:
        yield phase
    finally:
        is_over.set()
        with _speaker.lock:
            _speaker.phases[:] = [other for other in _speaker.phases if other is not phase]
            _speaker.draw("")


def watched(doing: str, work: Callable[[], T], limit: float | None = None) -> T:
    """What `work` returns. Meanwhile say what is being done, and give up after `limit` seconds."""
    with announced(doing):
        return work() if limit is None else _within(limit, doing, work)


def _within(limit: float, doing: str, work: Callable[[], T]) -> T:
    """Work that is given up runs on until the process ends, so this is for a command that then fails."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    worker = threading.Thread(target=copy_context().run, args=[run], daemon=True)
    worker.start()
    if not wait([future], limit).done:
        place = f", at {line}" if (line := users_line(_stack_of(worker))) else ""
        raise InputError(
            f"Still {doing} after {limit:g} s{place}: look for a loop that never ends, or raise seconds."
        )
    return future.result()


def _stack_of(thread: threading.Thread) -> list[FrameSummary]:
    with tempfile.TemporaryFile("w+") as file:
        faulthandler.dump_traceback(file)
        file.seek(0)
        own = file.read().partition(f"{thread.ident:x} ")[2].partition("\n\n")[0]
    frames = re.findall(r'File "(.*)", line (\d+) in (.*)', own)
    return [FrameSummary(path, int(line), name) for path, line, name in reversed(frames)]
