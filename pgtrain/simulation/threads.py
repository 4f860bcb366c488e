"""Share paths among threads. Kernels release the GIL, and each path has its own stream."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import torch

WORK_WORTH_A_THREAD = 4000


@contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """Torch's idle workers spin after each operation, on the cores that a team needs."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Team:
    """One bound kernel a thread. A kernel's first two free arguments are the range of items to work on."""

    def __init__(self, make_kernel: Callable[[], Callable[..., Any]], items: int) -> None:
        threads = max(1, min(torch.get_num_threads(), items))
        self._kernels = [make_kernel() for _ in range(threads)]
        self._shares = list(pairwise(items * thread // threads for thread in range(threads + 1)))
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def share(self, work: int, *arguments: Any) -> None:
        """Run on every thread, unless there are too few steps or rows of work to be worth waking one."""
        if work >= WORK_WORTH_A_THREAD:
            self(*arguments)
        else:
            self._kernels[0](0, self._shares[-1][1], *arguments)

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        (own, own_share), *others = zip(self._kernels, self._shares, strict=True)
        futures = [self._pool.submit(kernel, *share, *arguments) for kernel, share in others if self._pool]
        return [own(*own_share, *arguments), *(future.result() for future in futures)]
