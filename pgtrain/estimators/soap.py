"""SOAP (Vyas and others, 2024): Adam, along the principal axes of each layer's gradients.

For a layer's gradient G, let U and V hold the eigenvectors of the running means of GGᵀ and GᵀG. Then

    move = U · Adam(Uᵀ G V) · Vᵀ

Adam alone is slow along directions in which inputs, or outputs, vary together. That matters once gradients
have little noise, and what limits a policy is how closely a network can be fitted.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from pgtrain.compiler.arrays import blend, copy_into, fill, transpose
from pgtrain.compiler.kernels import bind
from pgtrain.compiler.marks import compiled_as
from pgtrain.env import Array
from pgtrain.estimators.state import restore
from pgtrain.policies import dense

MEAN_DECAY, SQUARE_DECAY, EPSILON = 0.9, 0.99, 1e-8
STEPS_ON_THE_SAME_AXES = 32
LONGEST_SIDE = 512
"""A layer with a longer side gets plain Adam, since the cost of its axes grows with the cube."""
GRADIENT, MEAN, SQUARE, TURNED, MOVE, ROOM = range(6)
MOMENTS, AXES, TRANSPOSED = range(3)


class _Arrays:
    """Every layer's matrices, end to end, so that one compiled loop serves any network."""

    free_axes = 2

    def __init__(self, shapes: Sequence[tuple[int, int]], dtype: Any) -> None:
        layers, first, side = [], 0, 0
        for rows, columns in shapes:
            rotates = max(rows, columns) <= LONGEST_SIDE
            layers.append((rows, columns, first, side, rotates))
            first, side = first + rows * columns, side + rotates * (rows**2 + columns**2)
        self.layers = np.array(layers)
        self.weights, self.sides = np.zeros((6, first), dtype), np.zeros((3, side), dtype)

    def of_weights(self, layer: int, kind: int) -> Array:
        rows, columns, first = self.layers[layer, 0], self.layers[layer, 1], self.layers[layer, 2]
        return self.weights[kind, first : first + rows * columns]

    def of_side(self, layer: int, kind: int, is_right: int) -> Array:
        size = self.layers[layer, is_right] * self.layers[layer, 4]
        first = self.layers[layer, 3] + is_right * self.layers[layer, 0] ** 2
        return self.sides[kind, first : first + size * size].reshape(size, size)

    def turn(self, layer: int, source: int, target: int, is_back: int) -> None:
        """Uᵀ · source · V or, on the way back, U · source · Vᵀ."""
        rows, columns = self.layers[layer, 0], self.layers[layer, 1]
        given, half = self.of_weights(layer, source), self.of_weights(layer, ROOM)
        turned = self.of_weights(layer, target)
        if not self.layers[layer, 4]:
            copy_into(turned, given)
            return
        fill(half, 0.0)
        fill(turned, 0.0)
        left, right = self.of_side(layer, TRANSPOSED - is_back, 0), self.of_side(layer, AXES + is_back, 1)
        dense.add_product(left, given.reshape(rows, columns), half.reshape(rows, columns))
        dense.add_product(half.reshape(rows, columns), right, turned.reshape(rows, columns))

    def add_moments(self, layer: int) -> None:
        rows, columns = self.layers[layer, 0], self.layers[layer, 1]
        gradient = self.of_weights(layer, GRADIENT).reshape(rows, columns)
        transposed = self.of_weights(layer, ROOM).reshape(columns, rows)
        transpose(transposed, gradient)
        dense.add_product(gradient, transposed, self.of_side(layer, MOMENTS, 0))
        dense.add_product(transposed, gradient, self.of_side(layer, MOMENTS, 1))


def _normalise_each(turned: Array, square: Array, gradient: Array, of_mean: float, of_square: float) -> None:
    for place in range(len(turned)):
        square[place] += (1 - SQUARE_DECAY) * (gradient[place] * gradient[place] - square[place])
        turned[place] *= of_mean / (math.sqrt(square[place] * of_square) + EPSILON)


@compiled_as(_normalise_each)
def _normalise(turned: Array, square: Array, gradient: Array, of_mean: float, of_square: float) -> None:
    """Adam's step. The last two undo the bias of the running means."""
    square += (1 - SQUARE_DECAY) * (gradient * gradient - square)
    turned *= of_mean / (np.sqrt(square * of_square) + EPSILON)


def _step(arrays: _Arrays, steps: int, mean_decay: float) -> None:
    weights = arrays.weights
    blend(weights[MEAN], mean_decay, weights[GRADIENT], 1 - mean_decay)
    for layer in range(len(arrays.layers)):
        arrays.turn(layer, GRADIENT, MOVE, 0)
        arrays.turn(layer, MEAN, TURNED, 0)
    of_mean, of_square = 1 / (1 - mean_decay**steps), 1 / (1 - SQUARE_DECAY**steps)
    _normalise(weights[TURNED], weights[SQUARE], weights[MOVE], of_mean, of_square)
    blend(arrays.sides[MOMENTS], SQUARE_DECAY, arrays.sides[AXES], 0.0)
    for layer in range(len(arrays.layers)):
        arrays.turn(layer, TURNED, MOVE, 1)
        if arrays.layers[layer, 4]:
            arrays.add_moments(layer)


class _Layer:
    """Views of one layer's matrices."""

    saved = ("mean", "square", "left", "right", "left_axes", "right_axes")

    def __init__(self, arrays: _Arrays, layer: int) -> None:
        shape = arrays.layers[layer, :2]
        self.mean, self.square = (arrays.of_weights(layer, kind).reshape(shape) for kind in (MEAN, SQUARE))
        (self.left, self.right), (self.left_axes, self.right_axes), self._transposed = (
            [arrays.of_side(layer, kind, side) for side in (0, 1)] for kind in (MOMENTS, AXES, TRANSPOSED)
        )
        self.set_axes(np.eye(len(self.left)), np.eye(len(self.right)))

    def set_axes(self, left: Array, right: Array) -> None:
        self.left_axes[:], self.right_axes[:] = left, right
        self._transposed[0][:], self._transposed[1][:] = left.T, right.T

    def renew_axes(self) -> None:
        """Each new axis takes its mean square from the old ones that it lies along."""
        for moment in (self.mean, self.square, self.left, self.right):  # Denormal numbers would be slow.
            moment[np.abs(moment) < 1e-25] = 0.0
        if not (self.left.size and np.isfinite(self.left).all() and np.isfinite(self.right).all()):
            return
        square, *old = map(torch.from_numpy, (self.square, self.left_axes, self.right_axes))
        left, right = (
            torch.linalg.eigh(torch.from_numpy(side).double())[1].to(square)
            for side in (self.left, self.right)
        )
        square[:] = (left.T @ old[0]).square() @ square @ (old[1].T @ right).square()
        self.set_axes(left.numpy(), right.numpy())


class Soap:
    mean_decay = MEAN_DECAY

    def __init__(self, shapes: Sequence[Sequence[int]], dtype: Any, compiled: bool = True) -> None:
        matrices = [(shape[0] if shape else 1, math.prod(shape[1:])) for shape in shapes]
        self.steps, self._arrays = 0, _Arrays(matrices, dtype)
        self._layers = [_Layer(self._arrays, layer) for layer in range(len(shapes))]
        self._step = bind(_step, self._arrays, compiled=compiled)

    def scaled(self, direction: Array) -> Array:
        """The move for a step size of 1. The next call overwrites it."""
        self.steps += 1
        self._arrays.weights[GRADIENT] = direction
        self._step(self.steps, self.mean_decay)
        if self.steps % STEPS_ON_THE_SAME_AXES == 0 or (self.steps > 1 and self.steps.bit_count() == 1):
            for layer in self._layers:
                layer.renew_axes()
        return np.asarray(self._arrays.weights[MOVE])

    def state_dict(self) -> dict[str, Any]:
        return {"steps": self.steps, "layers": dict(enumerate(self._layers))}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        for layer, saved in zip(self._layers, state["layers"].values(), strict=True):
            restore(layer, saved)
            layer.set_axes(layer.left_axes, layer.right_axes)
