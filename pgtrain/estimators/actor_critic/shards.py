"""Sum a gradient over rows on several threads, in an order that does not depend on how many there are."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array
from pgtrain.policies.compiled import BATCH_ROWS

SHARDS = 8


def blocks_of(count: int, shard: int) -> range:
    """Where each of a shard's blocks begins among `count` rows. Only the last block of all can be short."""
    blocks = -(-count // BATCH_ROWS)
    return range(
        BATCH_ROWS * (blocks * shard // SHARDS), BATCH_ROWS * (blocks * (shard + 1) // SHARDS), BATCH_ROWS
    )


class Shards:
    """The rows to work on, and one sum a shard. A kernel takes (first shard, end shard, rows, …)."""

    free_axes = 1

    def __init__(self, parameters: Array, most_rows: int) -> None:
        self.rows = np.zeros(most_rows, np.int64)
        self.sums = np.zeros((SHARDS, len(parameters)), parameters.dtype)

    def pool(self, make_kernel: Callable[[], Callable[..., Any]]) -> KernelPool:
        return KernelPool(make_kernel, SHARDS)

    def total(self, pool: KernelPool, rows: Array, *arguments: float) -> Array:
        self.rows[: len(rows)] = rows
        pool.share(2 * len(rows), len(rows), *arguments)
        return np.asarray(self.sums.sum(axis=0))
