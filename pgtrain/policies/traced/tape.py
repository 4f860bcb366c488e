"""Lay out a twin's buffers and steps, as a module's operations are met one by one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.env import Array
from pgtrain.policies.traced import steps
from pgtrain.policies.traced.steps import Buffer, Step, Weights

EXAMPLES = 7
"""The rows of the batch that is traced. No other size of a tensor is likely to be the same."""
MOST_STEPS, MOST_COLUMNS = 100, 100_000
"""Each step adds to the time of compiling. Wider modules gain nothing from it."""


class Untraceable(Exception):
    """It says what a module does that a twin cannot."""


class Value(NamedTuple):
    """A tensor, with the number of a buffer's column in place of each entry.

    So indexing, reshaping and joining are left to torch, and cost a twin at most one copy.
    """

    columns: Tensor
    is_batch: bool

    def of_a_sample(self) -> Array:
        if self.is_batch and self.columns.shape[:1] != (EXAMPLES,):
            raise Untraceable("moves the batch out of a tensor's first axis")
        return (self.columns[0] if self.is_batch else self.columns).flatten().numpy()


class Tape:
    def __init__(self, trained: list[nn.Parameter], parameters: Array, rows: int) -> None:
        """`parameters` holds the numbers of `trained`, flat and in order."""
        starts = np.cumsum([0, *(item.numel() for item in trained)]).tolist()
        self._offsets = dict(zip(map(id, trained), starts, strict=False))
        self._parameters, self._rows = parameters, rows
        self.steps: list[Step] = []
        self._buffers: list[Buffer] = []
        self._starts = [0]
        self._gradients = np.zeros(rows * MOST_COLUMNS, parameters.dtype)  # Only what is used takes memory.

    def gradients(self) -> Array:
        return self._gradients[: self._rows * self._starts[-1]]

    def is_trained(self, item: object) -> bool:
        return id(item) in self._offsets

    def weights(self, item: Any) -> Weights:
        if not isinstance(item, Tensor):
            raise Untraceable("computes a layer's weights")
        if (offset := self._offsets.get(id(item))) is None:
            return Weights(np.array(item.detach().numpy(), self._parameters.dtype, order="C"))
        return Weights(self._parameters[offset : offset + item.numel()].reshape(item.shape), offset)

    def new(self, shape: torch.Size, is_batch: bool, learns: bool) -> tuple[Buffer, Value]:
        sample = shape[is_batch:]
        start, end = self._starts[-1], self._starts[-1] + sample.numel()
        if end > MOST_COLUMNS or len(self.steps) > MOST_STEPS:
            raise Untraceable(f"has over {MOST_STEPS} operations or {MOST_COLUMNS:,} units")
        gradient = self._gradients[self._rows * start : self._rows * end].reshape(self._rows, -1)
        self._buffers.append(Buffer(np.zeros_like(gradient), gradient, learns))
        self._starts.append(end)
        return self._buffers[-1], Value(torch.arange(start, end).reshape(sample).expand(shape), is_batch)

    def value(self, item: Any) -> Value:
        """Of anything that an operation can take: a value, a parameter, a tensor or a number."""
        if isinstance(item, Value):
            return item
        tensor, learns = (
            torch.as_tensor(item, dtype=None if torch.is_tensor(item) else torch.float64),
            self.is_trained(item),
        )
        buffer, value = self.new(tensor.shape, False, learns)
        if learns:
            self.steps.append(steps.Parameter(self.weights(item), buffer))
        else:
            buffer.values[:] = tensor.detach().flatten().numpy()
        return value

    def buffer(self, value: Value) -> Buffer:
        """One that holds just this value: its own if it has one, and otherwise a copy."""
        columns = value.of_a_sample()
        owners = np.searchsorted(self._starts, columns, side="right") - 1
        if np.array_equal(columns, np.arange(*self._starts[owners[0] : owners[0] + 2])):
            return self._buffers[int(owners[0])]
        sources = {owner: self._buffers[owner] for owner in np.unique(owners).tolist()}
        target, _ = self.new(torch.Size([len(columns)]), False, any(item.learns for item in sources.values()))
        for owner, source in sources.items():
            places = np.flatnonzero(owners == owner)
            self.steps.append(steps.Gather(source, columns[places] - self._starts[owner], places, target))
        return target

    def add(
        self, kind: Callable[..., Step], source: Value, *settings: Any, shape: torch.Size | None = None
    ) -> Value:
        """The result of a step, which by default has the shape of its source."""
        buffer = self.buffer(source)
        learns = (
            buffer.learns
            or any(item.learns for item in settings if isinstance(item, Buffer))
            or any(item.offset >= 0 for item in settings if isinstance(item, Weights))
        )
        target, result = self.new(source.columns.shape if shape is None else shape, source.is_batch, learns)
        self.steps.append(kind(buffer, *settings, target=target))
        return result

    def combine(self, left: Any, right: Any, is_product: bool) -> Value:
        """The sum or the product, with torch's broadcasting. A constant is spread out here, once."""
        items = left, right
        shapes = (item.columns.shape if isinstance(item, Value) else np.shape(item) for item in items)
        shape = torch.broadcast_shapes(*shapes)
        is_batch = any(isinstance(item, Value) and item.is_batch for item in items)

        def spread(item: Any) -> Value:
            if not (isinstance(item, Value) or self.is_trained(item)):
                whole = torch.as_tensor(item, dtype=torch.float64).expand(shape)
                item = whole[0] if is_batch else whole
            return Value(self.value(item).columns.expand(shape), is_batch)

        return self.add(steps.Combination, spread(left), self.buffer(spread(right)), is_product)
