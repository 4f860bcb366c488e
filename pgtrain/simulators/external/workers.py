"""Share a simulator's copies among this process and workers, once its steps take long enough to repay that.

A worker is used only if it plays an episode exactly as this process does. So no result depends on where a
copy lives, and the choice may follow the clock.
"""

import logging
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.compiler.threads import thread_count
from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Array
from pgtrain.simulators.external.copies import Copies
from pgtrain.simulators.external.random_play import random_play
from pgtrain.simulators.external.worker import send
from pgtrain.spaces import Spaces

log = logging.getLogger(__name__)
WORTH_SHARING = 3e-4
"""Seconds for a step of every path. An exchange with a worker takes a part of that."""
SECONDS_BEFORE_SHARING = 2.0
"""Episodes can move to a worker when they end, so a short run need never start one."""
REHEARSED_STEPS, REHEARSED_SECONDS, ON_TRIAL = 100, 0.2, -1
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Worker:
    """The copies in another process. A call has two halves, so that all workers can be busy at once."""

    def __init__(self) -> None:
        home = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pgtrain.simulators.external.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, home))},
            start_new_session=True,
        )
        self._released: list[int] = []

    def ask(self, method: str, *arguments: Any) -> None:
        assert self._process.stdin
        released, self._released = self._released, []
        with suppress(OSError):  # Its answer will say that it has died.
            send(self._process.stdin, (released, method, arguments))

    def answer(self) -> Any:
        assert self._process.stdout
        try:
            answer = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError) as error:
            raise InputError(
                f"A worker process died in the simulator, with status {self._process.wait()}. "
                "To keep every copy in one process, set OMP_NUM_THREADS=1."
            ) from error
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def reset(self, numbers: list[int], seeds: list[int]) -> Any:
        self.ask("reset", numbers, seeds)
        return self.answer()

    def step(self, numbers: list[int], actions: Array) -> Any:
        self.ask("step", numbers, actions)
        return self.answer()

    def release(self, number: int) -> None:
        self._released.append(number)

    def close(self) -> None:
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.communicate(timeout=0.5)
        self._process.kill()
        self._process.wait()


class SharedCopies:
    """`make` gives a worker copies like `local`. This process steps a share of them too."""

    def __init__(self, local: Copies, make: Callable[[], Copies], spaces: Spaces, episodic: bool) -> None:
        self._local, self._spaces, self._patience = local, spaces, SECONDS_BEFORE_SHARING * episodic
        self._make: Callable[[], Copies] | None = make
        self._workers, self._homes = list[Worker](), dict[int, int]()
        self._seconds, self._steps, self._widest = 0.0, 0, 0

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        self._widest = max(self._widest, len(numbers))
        if not self._workers and self._is_worth_sharing():
            self._start(min(thread_count(), self._widest) - 1)
        for number in numbers:
            if (home := number % (1 + len(self._workers))) != self._homes.get(number):
                self.release(number)
                self._homes[number] = home
        return self._call("reset", numbers, np.array(seeds, object))  # Gymnasium wants Python's integers.

    def step(self, numbers: list[int], actions: Array) -> Array:
        started = time.perf_counter()
        reports = self._call("step", numbers, actions)
        self._seconds, self._steps = self._seconds + time.perf_counter() - started, self._steps + len(numbers)
        return reports

    def _call(self, method: str, numbers: list[int], arguments: Array) -> Array:
        if not self._workers:
            return np.asarray(getattr(self._local, method)(numbers, arguments))
        homes, named = np.array([*map(self._homes.__getitem__, numbers)]), np.array(numbers)
        own, *shares = (np.flatnonzero(homes == home) for home in range(1 + len(self._workers)))
        busy = [(worker, rows) for worker, rows in zip(self._workers, shares, strict=True) if len(rows)]
        try:
            for worker, rows in busy:
                worker.ask(method, named[rows].tolist(), arguments[rows])
            parts = [getattr(self._local, method)(named[own].tolist(), arguments[own])] if len(own) else []
            parts += [worker.answer() for worker, _ in busy]
        except BaseException:  # An answer may be left in a pipe, so the next paths get new workers.
            self._dismiss()
            raise
        return np.asarray(np.concatenate(parts)[np.argsort(homes, kind="stable").argsort()])

    def _is_worth_sharing(self) -> bool:
        is_long = (
            self._seconds > self._patience and self._seconds * self._widest > WORTH_SHARING * self._steps
        )
        return bool(self._make) and is_long and min(thread_count(), self._widest) > 1

    def _start(self, count: int) -> None:
        try:
            self._workers += [Worker() for _ in range(count)]
            reason = self._why_not(by_value=True) and self._why_not(by_value=False)
        except OSError as error:
            reason = f"no worker could be started ({first_line(error)})"
        except BaseException:
            self._dismiss()
            raise
        if reason:
            log.info("The simulator runs on one core, as %s.", reason)
            self._make = None
            self._dismiss()

    def _why_not(self, by_value: bool) -> str | None:
        """Send the simulator to the workers, and hold one of them to this process."""
        from pgtrain.simulators.external.pickling import pickled  # Few runs need it.

        steps = int(np.clip(REHEARSED_SECONDS * self._steps / self._seconds, 3, REHEARSED_STEPS))
        try:
            sent, failures = pickled(self._make, by_value), []
            for worker in self._workers:
                worker.ask("load", sys.path, sent)
            for worker in self._workers:
                try:
                    worker.answer()
                except Exception as error:
                    failures.append(error)
            if failures:
                raise failures[0]
            here, there = (
                list(islice(random_play(copies, self._spaces, ON_TRIAL, 0), steps))
                for copies in (self._local, self._workers[0])
            )
        except Exception as error:  # The user's objects may fail in any way when they are sent or loaded.
            return f"it cannot be sent to a worker process ({first_line(error)})"
        return None if here == there else "a worker process plays another episode from the same seed"

    def release(self, number: int) -> None:
        if (home := self._homes.pop(number, None)) is not None:
            (self._workers[home - 1] if home else self._local).release(number)

    def _dismiss(self) -> None:
        self._homes = {number: home for number, home in self._homes.items() if not home}
        while self._workers:
            self._workers.pop().close()

    def close(self) -> None:
        self._dismiss()
        self._local.close()
