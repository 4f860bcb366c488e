"""The compiled copy of a user's plain network: `Linear` layers in a row, with ReLU or tanh between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import fx, nn

from pgtrain.env import Array, scratch
from pgtrain.policies import dense
from pgtrain.policies.compiled import FlatOutputs
from pgtrain.policies.elementary import exp

ACTIVATIONS: dict[object, str] = {
    **dict.fromkeys([nn.ReLU, nn.functional.relu, torch.relu, "relu"], "relu"),
    **dict.fromkeys([nn.Tanh, torch.tanh, "tanh"], "tanh"),
}
"""As a layer, a function or a tensor's method."""
IDLE = nn.Dropout, nn.Identity
"""A policy is always in `eval()` mode."""


class Dense(NamedTuple):
    linear: nn.Linear
    activation: str = ""


def plain_layers(module: nn.Module) -> list[Dense] | None:
    """The layers of a module whose `forward` does nothing but call such parts, each on the last's result."""
    root = nn.Sequential(module)
    try:
        first, *nodes, last = fx.Tracer().trace(root).nodes
    except Exception:  # A module may fail in any way when it is given torch.fx's stand-ins.
        return None
    layers: list[Dense] = []
    for before, node in zip([first, *nodes], [*nodes, last], strict=True):
        part = root.get_submodule(node.target) if node.op == "call_module" else node.target
        if node.args != (before,) or node.kwargs.keys() - {"inplace"}:
            return None
        name = ACTIVATIONS.get(type(part) if node.op == "call_module" else part)
        if type(part) is nn.Linear and part.bias is not None:
            layers.append(Dense(part))
        elif name and layers and not layers[-1].activation:
            layers[-1] = Dense(layers[-1].linear, name)
        elif node is not last and type(part) not in IDLE:
            return None
    in_order = [item for layer in layers for item in (layer.linear.weight, layer.linear.bias)]
    return layers if layers and [*map(id, in_order)] == [*map(id, module.parameters())] else None


class Layer:
    """Torch keeps a row of weights for each output. Many samples go faster by a copy that is transposed."""

    def __init__(self, layers: Sequence[Dense], parameters: Array, offset: int, rows: int) -> None:
        (outs, ins), activation = layers[0].linear.weight.shape, layers[0].activation
        self.is_relu, self.is_tanh, self.is_one_sample = activation == "relu", activation == "tanh", rows == 1
        self.offset, self.bias_offset = offset, offset + outs * ins
        self.weights = parameters[offset : self.bias_offset].reshape(outs, ins)
        self.bias = parameters[self.bias_offset : self.bias_offset + outs]
        self.matrix = scratch((0 if self.is_one_sample else ins + 1, outs), parameters.dtype)
        self.outputs, self.upstream = (scratch((rows, outs), parameters.dtype) for _ in range(2))
        self.after = Layer(layers[1:], parameters, self.bias_offset + outs, rows) if layers[1:] else _End()

    def prepare(self) -> None:
        for unit in range(0 if self.is_one_sample else len(self.weights)):
            for source in range(self.weights.shape[1]):
                self.matrix[source, unit] = self.weights[unit, source]
            self.matrix[self.weights.shape[1], unit] = self.bias[unit]
        self.after.prepare()

    def forward(self, inputs: Array, logits: Array) -> None:
        if self.is_one_sample:
            dense.dot_products(inputs, self.weights, self.bias, self.outputs)
        else:
            dense.affine(inputs, self.matrix, self.outputs)
        for row in range(len(self.outputs)):
            for unit in range(self.outputs.shape[1]):
                if self.is_relu:
                    self.outputs[row, unit] = max(self.outputs[row, unit], np.float32(0))
                if self.is_tanh:
                    self.outputs[row, unit] = 1 - 2 / (1 + exp(2.0 * self.outputs[row, unit]))
        self.after.forward(self.outputs, logits)

    def backward(self, inputs: Array, logit_gradients: Array, gradient: Array) -> None:
        """Add to the gradient of its parameters, and of the later layers'."""
        self.after.backward(self.outputs, logit_gradients, gradient)
        self.after.pass_back(logit_gradients, self.upstream)
        for row in range(len(self.outputs)):
            for unit in range(self.outputs.shape[1]):
                if self.is_relu:
                    self.upstream[row, unit] *= np.float32(self.outputs[row, unit] > 0)
                if self.is_tanh:
                    self.upstream[row, unit] *= np.float32(1) - self.outputs[row, unit] ** 2
        dense.add_outer_products(self.upstream, inputs, gradient[self.offset :])
        dense.add_column_sums(self.upstream, gradient[self.bias_offset :])

    def pass_back(self, logit_gradients: Array, out: Array) -> None:
        """Write the gradient in its inputs, after `backward`."""
        for row in range(len(out)):
            for unit in range(out.shape[1]):
                out[row, unit] = 0
        dense.add_product(self.upstream, self.weights, out)


class _End:
    """It follows the last layer."""

    def prepare(self) -> None:
        pass

    def forward(self, inputs: Array, logits: Array) -> None:
        _copy(logits, inputs)

    def backward(self, inputs: Array, logit_gradients: Array, gradient: Array) -> None:
        pass

    def pass_back(self, logit_gradients: Array, out: Array) -> None:
        _copy(out, logit_gradients)


def _copy(target: Array, source: Array) -> None:
    for row in range(len(target)):
        for unit in range(target.shape[1]):
            target[row, unit] = source[row, unit]


class BatchedSequential(FlatOutputs):
    """It always works on every row, since fixed sizes are faster. Spare rows have no gradient."""

    def __init__(self, layers: Sequence[Dense], parameters: Array, rows: int) -> None:
        self.first = Layer(layers, parameters, 0, rows)
        self.inputs = scratch((rows, layers[0].linear.in_features), parameters.dtype)
        shape = rows, layers[-1].linear.out_features
        self.outputs, self.upstream = scratch(shape, parameters.dtype), scratch(shape, parameters.dtype)

    def prepare(self) -> None:
        self.first.prepare()

    def put(self, row: int, observation: Array) -> None:
        for index in range(len(observation)):
            self.inputs[row, index] = observation[index]

    def forward(self, count: int) -> None:
        self.first.forward(self.inputs, self.outputs)

    def output_gradients(self) -> Array:
        return self.upstream

    def backward(self, count: int, gradient: Array) -> None:
        for row in range(count, len(self.upstream)):
            for unit in range(self.upstream.shape[1]):
                self.upstream[row, unit] = 0
        self.first.backward(self.inputs, self.upstream, gradient)
