"""What the processes of one run share. With a single process, every method returns what it is given."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import distributed

from pgtrain.env import Array


class Moments(NamedTuple):
    size: int
    mean: float
    variance: float


@dataclass(frozen=True)
class Ranks:
    """Every rank must make the same calls in the same order, and then gets the same bits."""

    index: int = 0
    count: int = 1

    def sum(self, *parts: Any) -> list[Any]:
        """The sum over ranks of each number or array, in one exchange. That of booleans is their `any`."""
        if self.count == 1:
            return list(parts)
        flat = np.concatenate([np.ravel(part) for part in parts], dtype=float)
        distributed.all_reduce(torch.from_numpy(flat))
        sums, first = [], 0
        for part in parts:
            if isinstance(part, np.ndarray):
                sums.append(flat[first : first + part.size].reshape(part.shape).astype(part.dtype))
            else:
                sums.append(type(part)(flat[first]))
            first += np.size(part)
        return sums

    def slot(self, mine: Array) -> Array:
        """An array whose sum over ranks stacks every rank's own along a new first axis."""
        slots = np.zeros((self.count, *mine.shape), mine.dtype)
        slots[self.index] = mine
        return slots

    def moments(self, *samples: Array) -> list[Moments]:
        """Of each sample, over all the ranks."""
        mine = [(part.size, part.mean(), part.var()) if part.size else (0.0, 0.0, 0.0) for part in samples]
        pooled = []
        for sizes, means, variances in self.sum(self.slot(np.array(mine)))[0].transpose(1, 2, 0):
            shares = sizes / (sizes.sum() or 1)
            mean = float(shares @ means)
            pooled.append(Moments(int(sizes.sum()), mean, float(shares @ (variances + (means - mean) ** 2))))
        return pooled

    def gather(self, mine: Any) -> list[Any]:
        """Every rank's object. Only rank 0 gets them."""
        objects = [mine] * self.count
        if self.count > 1:
            distributed.gather_object(mine, None if self.index else objects)
        return objects

    def first(self, mine: Any) -> Any:
        """Rank 0's object."""
        objects = [mine]
        if self.count > 1:
            distributed.broadcast_object_list(objects)
        return objects[0]


ALONE = Ranks()
