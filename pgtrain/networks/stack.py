"""A stack of affine layers on scaled features: what the linear policy, the MLP and the critic share."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.env import Array, Spaces, scratch
from pgtrain.networks.dense import add_outer, affine, times_transpose
from pgtrain.networks.features import Features, FeaturesTwin
from pgtrain.policy import Policy, Twin


class Stack(Policy):
    """ReLU between layers. A layer is one matrix: a row for each input, then a row of biases.

    The last layer starts at zero, so the first policy is uniform.
    """

    def __init__(
        self, spaces: Spaces, hidden: Sequence[int], features: str | None, scale_inputs: bool, floor: float
    ) -> None:
        super().__init__(spaces, floor)
        self.features = Features(spaces, features, scale_inputs)
        self.widths = (self.features.size, *hidden, spaces.heads * spaces.choices)
        self.layers = nn.ParameterList(torch.zeros(ins + 1, outs) for ins, outs in pairwise(self.widths))
        with torch.no_grad():
            for layer in list(self.layers)[:-1]:
                layer[:-1].normal_(std=math.sqrt(2 / (len(layer) - 1)))
                layer[-1].normal_(std=0.1)

    def forward(self, observations: Tensor) -> Tensor:
        values: Tensor = self.features(observations)
        for index, layer in enumerate(self.layers):
            values = nn.functional.linear(values.relu() if index else values, layer[:-1].T, layer[-1])
        return values

    def calibrate(self, observations: Tensor) -> None:
        self.features.calibrate(observations)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "features": self.features.kind, "scale_inputs": self.features.scaled}

    def twin(self, parameters: Array) -> Twin:
        first: HiddenTwin | OutputTwin | None = None
        end = len(parameters)
        for ins, outs in reversed(list(pairwise(self.widths))):
            start = end - (ins + 1) * outs
            matrix = parameters[start:end].reshape(ins + 1, outs)
            first = HiddenTwin(matrix, start, first) if first else OutputTwin(matrix, start)
            end = start
        assert first is not None
        return StackTwin(FeaturesTwin(self.features), first)


class OutputTwin:
    """The last layer. `offset` is where its matrix begins among the flat parameters."""

    def __init__(self, matrix: Array, offset: int) -> None:
        self.matrix, self.offset = matrix, offset
        self.inputs = scratch(len(matrix) - 1, matrix.dtype)
        self.outputs = scratch(matrix.shape[1], matrix.dtype)
        self.pull = scratch(matrix.shape[1], matrix.dtype)

    def forward(self, out: Array) -> None:
        affine(self.inputs, self.matrix, self.outputs)
        heads, choices = out.shape
        for head in range(heads):
            for choice in range(choices):
                out[head, choice] = self.outputs[head * choices + choice]

    def backward(self, pull: Array, trace: Array) -> None:
        heads, choices = pull.shape
        for head in range(heads):
            for choice in range(choices):
                self.pull[head * choices + choice] = pull[head, choice]
        add_outer(self.inputs, self.pull, trace, self.offset)


class HiddenTwin:
    """A ReLU layer, linked to the layers after it."""

    def __init__(self, matrix: Array, offset: int, after: "HiddenTwin | OutputTwin") -> None:
        self.matrix, self.offset, self.after = matrix, offset, after
        self.inputs = scratch(len(matrix) - 1, matrix.dtype)
        self.pull = scratch(matrix.shape[1], matrix.dtype)

    def forward(self, out: Array) -> None:
        outputs = self.after.inputs
        affine(self.inputs, self.matrix, outputs)
        for unit in range(len(outputs)):
            outputs[unit] *= outputs[unit] > 0
        self.after.forward(out)

    def backward(self, pull: Array, trace: Array) -> None:
        self.after.backward(pull, trace)
        times_transpose(self.after.pull, self.after.matrix, self.pull)
        for unit in range(len(self.pull)):
            self.pull[unit] *= self.after.inputs[unit] > 0
        add_outer(self.inputs, self.pull, trace, self.offset)


class StackTwin(Twin):
    def __init__(self, features: FeaturesTwin, first: HiddenTwin | OutputTwin) -> None:
        self.features, self.first = features, first

    def logits(self, observation: Array, out: Array) -> None:
        self.features.write(observation, self.first.inputs)
        self.first.forward(out)

    def backward(self, observation: Array, pull: Array, trace: Array) -> None:
        self.first.backward(pull, trace)
