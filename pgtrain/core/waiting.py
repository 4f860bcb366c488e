"""Run work that may take long, or never end, without sitting silent."""

import faulthandler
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

T = TypeVar("T")
QUIET_SECONDS, QUIET_SECONDS_IN_A_LOG = 3.0, 10.0


@contextmanager
def announced(doing: str, pause: float | None = None) -> Iterator[None]:
    """Say what is being done if it lasts longer than a compilation does, and then less and less often."""
    is_over, started, least = threading.Event(), time.monotonic(), pause or 2 * QUIET_SECONDS_IN_A_LOG

    def speak() -> None:
        while not is_over.wait(max(time.monotonic() - started, least)):
            print(f"{doing}: {time.monotonic() - started:.0f} s", file=sys.stderr, flush=True)

    threading.Thread(target=speak, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def watched(doing: str, work: Callable[[], T], limit: float | None = None) -> T:
    """What `work` returns. Meanwhile say what is being done, and give up after `limit` seconds."""
    with announced(doing, QUIET_SECONDS if sys.stderr.isatty() else QUIET_SECONDS_IN_A_LOG):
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
