"""Run work that may take long, or never end, without sitting silent."""

import ctypes
import math
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

from pgtrain.inputs.blame import users_line
from pgtrain.inputs.checks import InputError

T = TypeVar("T")
QUIET_SECONDS, QUIET_SECONDS_IN_A_LOG = 3.0, 10.0


@contextmanager
def announced(doing: str) -> Iterator[None]:
    """Say what is being done if it lasts longer than a compilation does, and then less and less often."""
    is_over, started = threading.Event(), time.monotonic()

    def speak() -> None:
        while not is_over.wait(max(time.monotonic() - started, 2 * QUIET_SECONDS_IN_A_LOG)):
            print(f"{doing}: {time.monotonic() - started:.0f} s", file=sys.stderr, flush=True)

    threading.Thread(target=speak, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def watched(doing: str, work: Callable[[], T], limit: float = math.inf) -> T:
    """What `work` returns. Meanwhile say what is being done, and give up after `limit` seconds."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    worker, started = threading.Thread(target=copy_context().run, args=[run], daemon=True), time.monotonic()
    pause = QUIET_SECONDS if sys.stderr.isatty() else QUIET_SECONDS_IN_A_LOG
    worker.start()
    try:
        while not wait([future], min(pause, limit)).done:
            if (seconds := time.monotonic() - started) >= limit:
                frames = traceback.extract_stack(sys._current_frames().get(worker.ident or 0))
                place = f", at {line}" if (line := users_line(frames)) else ""
                mend = "look for a loop that never ends, or raise seconds"
                raise InputError(f"Still {doing} after {limit:g} s{place}: {mend}.")
            print(f"{doing}: {seconds:.0f} s", file=sys.stderr, flush=True)
    finally:
        if not future.done():  # Python code stops at this. Machine code is left to end with the process.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(worker.ident or 0), ctypes.py_object(SystemExit)
            )
    return future.result()
