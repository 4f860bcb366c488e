"""Sum a gradient over rows on several threads, in an order that does not depend on how many there are."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array
from pgtrain.policies.policy import Policy

SHARDS = 8


class Shards:
    """The rows to work on, and one sum a shard. A kernel takes (first shard, end shard, rows, …).

    A shard has some blocks, each of which is one pass of the network.
    """

    free_axes = 1

    def __init__(self, network: Policy, parameters: Array, most_rows: int) -> None:
        self.rows, self.block = np.zeros(most_rows, np.int64), (network.batch_rows,)
        self.sums = np.zeros((SHARDS, len(parameters)), parameters.dtype)
        self.passes = max(network.spaces.entities, 1)

    def first_block(self, count: int, shard: int) -> int:
        return -(-count // self.block[0]) * shard // SHARDS

    def rows_of(self, block: int, count: int) -> Array:
        """Only the last block of all can be short."""
        return self.rows[block * self.block[0] : min((block + 1) * self.block[0], count)]

    def pool(self, make_kernel: Callable[[], Callable[..., Any]]) -> KernelPool:
        return KernelPool(make_kernel, SHARDS)

    def work_on(self, pool: KernelPool, rows: Array, *arguments: float) -> None:
        self.rows[: len(rows)] = rows
        pool.share(2 * len(rows) * self.passes, len(rows), *arguments)

    def total(self, pool: KernelPool, rows: Array, *arguments: float) -> Array:
        self.work_on(pool, rows, *arguments)
        return np.asarray(self.sums.sum(axis=0))
