"""The process's worker threads, which take a job within microseconds.

A core that has gone to sleep takes up to a millisecond to wake, which is as long as most jobs. So a thread
that must wait first lingers, in compiled code that offers its core to anyone else. Only then does it sleep.
"""

import ctypes
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any

import numpy as np

from pgtrain.compiler.kernels import JIT_IS_OFF, bind
from pgtrain.compiler.marks import compiled_as

PATIENCE = 5000 * (os.name == "posix" and not JIT_IS_OFF)
"""How often a thread offers its core before it sleeps: for a millisecond or two."""
COURTESY = min(PATIENCE, 24)
"""Further offers once the wait is over, in which the other thread lets go of the GIL."""
GIVEN, DONE = 0, 16
"""Where a worker's counts of jobs lie, each on a cache line of its own."""
_current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None
Job = Callable[[], Any]


class _Counts:
    def __init__(self) -> None:
        self.jobs = np.zeros(2 * DONE, np.int64)


@compiled_as("pgtrain.compiler.intrinsics:offer_the_core")
def _offer_the_core() -> None:
    os.sched_yield()


def _linger(counts: _Counts, place: int, wanted: int) -> None:
    for _ in range(PATIENCE):
        if counts.jobs[place] >= wanted:
            break
        _offer_the_core()
    for _ in range(COURTESY):
        _offer_the_core()


class _Worker:
    """The counts only say when to stop lingering. The queue and the futures carry the jobs."""

    def __init__(self) -> None:
        self._queue, self._avoided = SimpleQueue[tuple[Job, Future[Any]]](), -1
        counts = _Counts()
        self._jobs, self._linger = counts.jobs, bind(_linger, counts, compiled=PATIENCE > 0)
        self._thread = Thread(target=self._serve, name="pgtrain worker", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while True:
            _fulfil(*self._queue.get())
            self._jobs[DONE] += 1
            self._linger(GIVEN, self._jobs[DONE] + 1)

    def begin(self, job: Job) -> Future[Any]:
        self._avoid_callers_core()
        self._queue.put((partial(copy_context().run, job), future := Future[Any]()))  # NumPy's error state.
        self._jobs[GIVEN] += 1
        return future

    def result(self, future: Future[Any]) -> Any:
        self._linger(DONE, self._jobs[GIVEN])
        return future.result()

    def _avoid_callers_core(self) -> None:
        """In a virtual machine, Linux tends to wake a thread on the core of its waker, where it must wait."""
        if _current_core and (core := _current_core()) != self._avoided:
            self._avoided = core
            with suppress(OSError):  # There is no other core.
                os.sched_setaffinity(self._thread.native_id or 0, os.sched_getaffinity(0) - {core})


def _fulfil(job: Job, future: Future[Any]) -> None:
    try:
        future.set_result(job())
    except BaseException as error:
        future.set_exception(error)


class _Team:
    def __init__(self) -> None:
        self.workers, self.in_use = list[_Worker](), Lock()

    def enlist(self, count: int) -> list[_Worker]:
        self.workers += [_Worker() for _ in range(len(self.workers), count)]
        return self.workers[:count]


_team = _Team()
if os.name == "posix":
    os.register_at_fork(after_in_child=partial(_Team.__init__, _team))


def prepare(threads: int) -> None:
    """Start the workers now, so that compiling for them is not counted as training."""
    _team.enlist(threads - 1)


def side_by_side(jobs: Sequence[Job]) -> list[Any]:
    """Each job's result. This thread does the first, and all of them if the workers are busy."""
    if len(jobs) == 1 or not _team.in_use.acquire(blocking=False):
        return [job() for job in jobs]
    futures = []
    try:
        workers = _team.enlist(len(jobs) - 1)
        futures = [worker.begin(job) for worker, job in zip(workers, jobs[1:], strict=True)]
        return [jobs[0](), *map(_Worker.result, workers, futures)]
    except BaseException:
        wait(futures)  # The caller may go on to use what they are writing.
        raise
    finally:
        _team.in_use.release()
