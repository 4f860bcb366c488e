"""Share paths among threads. Kernels release the GIL, and each path has its own stream."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pgtrain.compiler import team
from pgtrain.env import Array

WORK_WORTH_A_THREAD = 1000
CACHE_LINE = 128
_lent: list[int] = []
"""The threads that torch has given up, which a kernel pool made meanwhile may still use."""


@contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """Torch's idle workers spin after each operation, on the cores that a pool needs."""
    import torch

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


def thread_count() -> int:
    """Torch's setting or, in a command that has no need of torch, what that would be."""
    if torch := sys.modules.get("torch"):
        return max([int(torch.get_num_threads()), *_lent])
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(int(asked), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def both(one: team.Job, other: team.Job) -> Sequence[Any]:
    """The results of two jobs, which run side by side where there is a second thread."""
    return team.side_by_side([one, other]) if thread_count() > 1 else [one(), other()]


class KernelPool:
    """One bound kernel a thread. A kernel's first two free arguments are the range of items to work on."""

    def __init__(self, make_kernel: Callable[[], Callable[..., Any]], items: int) -> None:
        threads = max(1, min(thread_count(), items))
        self._kernels = [make_kernel() for _ in range(threads)]
        self._shares = list(pairwise(items * thread // threads for thread in range(threads + 1)))
        team.prepare(threads)

    def share(self, work: int, *arguments: Any) -> None:
        """Run on every thread, unless there are too few steps or rows of work to be worth a second."""
        if work >= WORK_WORTH_A_THREAD:
            self(*arguments)
        else:
            self._kernels[0](0, self._shares[-1][1], *arguments)

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        pairs = zip(self._kernels, self._shares, strict=True)
        return team.side_by_side([partial(kernel, *share, *arguments) for kernel, share in pairs])
