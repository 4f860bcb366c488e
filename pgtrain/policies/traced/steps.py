"""The parts of a traced module's twin. Each step fills one buffer from others, and passes gradients back."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.policies import dense
from pgtrain.policies.compiled import FlatOutputs


class Buffer(NamedTuple):
    """A row of numbers for each sample, and the gradient in them."""

    values: Array
    gradient: Array
    learns: bool
    """Whether they depend on the parameters. If not, nothing needs their gradient."""

    def shaped(self, *shape: int) -> tuple[Array, Array]:
        return self.values.reshape(shape), self.gradient.reshape(shape)


class Weights(NamedTuple):
    values: Array
    offset: int = -1
    """Where they lie among the flat parameters, if they are trained."""


class Step:
    def prepare(self) -> None:
        """Catch up with the parameters."""

    def forward(self) -> None: ...

    def backward(self, gradient: Array) -> None:
        """Add to the parameters' `gradient`, and to that of the step's inputs."""


class Pair(Step):
    """Two steps in turn. Pairs of pairs keep each step's shapes known at compile time."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.first, self.second = in_turn(steps[: len(steps) // 2]), in_turn(steps[len(steps) // 2 :])

    def prepare(self) -> None:
        self.first.prepare()
        self.second.prepare()

    def forward(self) -> None:
        self.first.forward()
        self.second.forward()

    def backward(self, gradient: Array) -> None:
        self.second.backward(gradient)
        self.first.backward(gradient)


def in_turn(steps: Sequence[Step]) -> Step:
    return Pair(steps) if len(steps) > 1 else next(iter(steps), Step())


class Linear(Step):
    """Torch keeps a row of weights for each output. Many samples go faster by a copy that is transposed."""

    def __init__(self, source: Buffer, weights: Weights, bias: Weights, target: Buffer) -> None:
        (outs, ins), self.passes_back = weights.values.shape, source.learns
        (self.inputs, self.downstream), (self.outputs, self.upstream) = (
            source.shaped(-1, ins),
            target.shaped(-1, outs),
        )
        (self.weights, self.offset), (self.bias, self.bias_offset) = weights, bias
        self.is_one_sample = len(source.values) == 1
        self.matrix = np.zeros((0 if self.is_one_sample else ins + 1, outs), self.inputs.dtype)

    def prepare(self) -> None:
        for unit in range(0 if self.is_one_sample else len(self.weights)):
            for source in range(self.weights.shape[1]):
                self.matrix[source, unit] = self.weights[unit, source]
            self.matrix[self.weights.shape[1], unit] = self.bias[unit]

    def forward(self) -> None:
        if self.is_one_sample:
            dense.dot_products(self.inputs, self.weights, self.bias, self.outputs)
        else:
            dense.affine(self.inputs, self.matrix, self.outputs)

    def backward(self, gradient: Array) -> None:
        if self.offset >= 0:
            dense.add_outer_products(self.upstream, self.inputs, gradient[self.offset :])
        if self.bias_offset >= 0:
            dense.add_column_sums(self.upstream, gradient[self.bias_offset :])
        if self.passes_back:
            dense.add_product(self.upstream, self.weights, self.downstream)


class Parameter(Step):
    """Trained numbers, repeated for each sample."""

    def __init__(self, weights: Weights, target: Buffer) -> None:
        self.weights, self.offset = weights.values.reshape(-1), weights.offset
        self.outputs, self.upstream = target.values, target.gradient

    def forward(self) -> None:
        for row in range(len(self.outputs)):
            for index in range(len(self.weights)):
                self.outputs[row, index] = self.weights[index]

    def backward(self, gradient: Array) -> None:
        dense.add_column_sums(self.upstream, gradient[self.offset :])


class Embedding(Step):
    def __init__(self, source: Buffer, table: Weights, target: Buffer) -> None:
        self.indices, (self.table, self.offset) = source.values.reshape(-1), table
        self.outputs, self.upstream = target.shaped(-1, self.table.shape[1])

    def forward(self) -> None:
        for row in range(len(self.indices)):
            if not 0 <= self.indices[row] < len(self.table):
                raise InputError("The policy looked up a value that its embedding lacks: give it more rows.")
            for index in range(self.table.shape[1]):
                self.outputs[row, index] = self.table[int(self.indices[row]), index]

    def backward(self, gradient: Array) -> None:
        for row in range(len(self.indices) * (self.offset >= 0)):
            first = self.offset + int(self.indices[row]) * self.table.shape[1]
            for index in range(self.table.shape[1]):
                gradient[first + index] += self.upstream[row, index]


class Gather(Step):
    """Copies some columns of one buffer to some of another."""

    def __init__(self, source: Buffer, sources: Array, targets: Array, target: Buffer) -> None:
        (self.inputs, self.downstream, self.passes_back), (self.outputs, self.upstream, _) = source, target
        self.sources, self.targets = sources, targets

    def forward(self) -> None:
        for row in range(len(self.outputs)):
            for index in range(len(self.sources)):
                self.outputs[row, self.targets[index]] = self.inputs[row, self.sources[index]]

    def backward(self, gradient: Array) -> None:
        for row in range(len(self.outputs) * self.passes_back):
            for index in range(len(self.sources)):
                self.downstream[row, self.sources[index]] += self.upstream[row, self.targets[index]]


class Combination(Step):
    """The sum or the product of two buffers, entry by entry."""

    def __init__(self, left: Buffer, right: Buffer, is_product: bool, target: Buffer) -> None:
        (self.left, self.to_left), (self.right, self.to_right) = left.shaped(-1), right.shaped(-1)
        self.outputs, self.upstream = target.shaped(-1)
        self.is_product, self.left_learns, self.right_learns = is_product, left.learns, right.learns

    def forward(self) -> None:
        for index in range(len(self.outputs)):
            left, right = self.left[index], self.right[index]
            self.outputs[index] = left * right if self.is_product else left + right

    def backward(self, gradient: Array) -> None:
        for index in range(len(self.outputs) * self.left_learns):
            self.to_left[index] += (
                self.upstream[index] * self.right[index] if self.is_product else self.upstream[index]
            )
        for index in range(len(self.outputs) * self.right_learns):
            self.to_right[index] += (
                self.upstream[index] * self.left[index] if self.is_product else self.upstream[index]
            )


class Normalisation(Step):
    """y = (x − mean) / σ over each `width` entries, so that ∂x = (∂y − mean ∂y − y · mean y∂y) / σ."""

    def __init__(self, source: Buffer, width: int, epsilon: float, target: Buffer) -> None:
        (self.inputs, self.downstream), (self.outputs, self.upstream) = (
            source.shaped(-1, width),
            target.shaped(-1, width),
        )
        self.epsilon, self.passes_back, self.scales = (
            float(epsilon),
            source.learns,
            np.zeros(len(self.inputs)),
        )

    def forward(self) -> None:
        rows, width = self.inputs.shape
        for row in range(rows):
            mean = variance = 0.0
            for index in range(width):
                mean += self.inputs[row, index] * (1 / width)
            for index in range(width):
                variance += (self.inputs[row, index] - mean) ** 2
            self.scales[row] = scale = 1 / math.sqrt(variance / width + self.epsilon)
            for index in range(width):
                self.outputs[row, index] = (self.inputs[row, index] - mean) * scale

    def backward(self, gradient: Array) -> None:
        rows, width = self.inputs.shape
        for row in range(rows * self.passes_back):
            total = along = 0.0
            for index in range(width):
                total += self.upstream[row, index]
                along += self.upstream[row, index] * self.outputs[row, index]
            for index in range(width):
                shared = (total + along * self.outputs[row, index]) * (1 / width)
                self.downstream[row, index] += (self.upstream[row, index] - shared) * self.scales[row]


class TracedBlock(FlatOutputs):
    """It always works on every row. Spare rows repeat the first, and have no gradient."""

    def __init__(self, first: Buffer, steps: Sequence[Step], last: Buffer, gradients: Array) -> None:
        """`gradients` is the memory of all the buffers' gradients, which are zero between passes."""
        self.inputs, self.steps, self.gradients = first.values, in_turn(steps), gradients
        self.outputs, self.upstream = last.values, last.gradient
        self.prepare()

    def prepare(self) -> None:
        self.steps.prepare()

    def put(self, row: int, observation: Array) -> None:
        for index in range(len(observation)):
            self.inputs[row, index] = observation[index]

    def forward(self, count: int) -> None:
        for row in range(count, len(self.inputs)):
            for index in range(self.inputs.shape[1]):
                self.inputs[row, index] = self.inputs[0, index]
        self.steps.forward()

    def output_gradients(self) -> Array:
        return self.upstream

    def backward(self, count: int, gradient: Array) -> None:
        self.steps.backward(gradient)
        for index in range(len(self.gradients)):
            self.gradients[index] = 0
