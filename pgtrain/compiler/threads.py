"""Share paths among threads. Kernels release the GIL, and each path has its own stream."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from itertools import pairwise
from threading import get_native_id
from typing import Any

import numpy as np
import torch

from pgtrain.env import Array

WORK_WORTH_A_THREAD = 4000
CACHE_LINE = 128
_lent: list[int] = []
"""The threads that torch has given up, which a kernel pool made meanwhile may still use."""


@contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """Torch's idle workers spin after each operation, on the cores that a pool needs."""
    _lent.append(torch.get_num_threads())
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(_lent.pop())


def on_a_cache_line(array: Array) -> Array:
    """A copy that begins at a cache line. Threads that each write 64 or more paths then share none."""
    room = np.empty(array.nbytes + CACHE_LINE, np.uint8)
    copy = room[-room.ctypes.data % CACHE_LINE :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def align_arrays(owner: object) -> None:
    for name, value in vars(owner).items():
        if isinstance(value, np.ndarray):
            setattr(owner, name, on_a_cache_line(value))


class _Workers(ThreadPoolExecutor):
    """Workers that stay off the caller's core.

    In a virtual machine, Linux tends to wake a thread on the core of its waker, where it waits for its turn.
    """

    def __init__(self, workers: int) -> None:
        self._ids: list[int] = []
        self._avoided = (-1, 0)
        self._current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None
        ids = self._ids
        super().__init__(workers, initializer=lambda: ids.append(get_native_id()))

    def avoid_callers_core(self) -> None:
        if self._current_core and (now := (self._current_core(), len(self._ids))) != self._avoided:
            self._avoided = now
            for worker in self._ids:
                with suppress(OSError):  # There is no other core.
                    os.sched_setaffinity(worker, os.sched_getaffinity(0) - {now[0]})


def thread_count() -> int:
    return max([torch.get_num_threads(), *_lent])


class ThreadPair:
    """Runs two jobs side by side, where there is a second thread."""

    def __init__(self) -> None:
        self._workers = _Workers(1) if thread_count() > 1 else None

    def __call__(self, one: Callable[[], None], other: Callable[[], None]) -> None:
        if self._workers is None:
            other()
            return one()
        self._workers.avoid_callers_core()
        future = self._workers.submit(
            copy_context().run, other
        )  # NumPy keeps its error state in the context.
        one()
        return future.result()


class KernelPool:
    """One bound kernel a thread. A kernel's first two free arguments are the range of items to work on."""

    def __init__(self, make_kernel: Callable[[], Callable[..., Any]], items: int) -> None:
        threads = max(1, min(thread_count(), items))
        self._kernels = [make_kernel() for _ in range(threads)]
        self._shares = list(pairwise(items * thread // threads for thread in range(threads + 1)))
        self._workers = _Workers(threads - 1) if threads > 1 else None

    def share(self, work: int, *arguments: Any) -> None:
        """Run on every thread, unless there are too few steps or rows of work to be worth waking one."""
        if work >= WORK_WORTH_A_THREAD:
            self(*arguments)
        else:
            self._kernels[0](0, self._shares[-1][1], *arguments)

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        (own, own_share), *others = zip(self._kernels, self._shares, strict=True)
        if self._workers is None:
            return [own(*own_share, *arguments)]
        self._workers.avoid_callers_core()
        futures = [self._workers.submit(kernel, *share, *arguments) for kernel, share in others]
        return [own(*own_share, *arguments), *(future.result() for future in futures)]
