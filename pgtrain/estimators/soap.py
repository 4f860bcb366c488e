"""SOAP (Vyas and others, 2024): Adam, along the principal axes of each layer's gradients.

For a layer's gradient G, let U and V hold the eigenvectors of the running means of GGᵀ and GᵀG. Then

    move = U · Adam(Uᵀ G V) · Vᵀ

Adam alone is slow along directions in which inputs, or outputs, vary together. That matters once gradients
have little noise, and what limits a policy is how closely a network can be fitted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.env import Array

MEAN_DECAY, SQUARE_DECAY, EPSILON = 0.9, 0.99, 1e-8
STEPS_ON_THE_SAME_AXES = 32
LONGEST_SIDE = 512
"""A layer with a longer side gets plain Adam, since the cost of its axes grows with the cube."""


class _Layer:
    saved = ("mean", "square", "left", "right", "left_axes", "right_axes")

    def __init__(self, shape: Sequence[int], dtype: torch.dtype) -> None:
        rows = shape[0] if shape else 1
        self.mean, self.square = torch.zeros(2, *shape, dtype=dtype).reshape(2, rows, -1)
        self.rotates = max(self.mean.shape) <= LONGEST_SIDE
        self.left_axes, self.right_axes = (torch.eye(n * self.rotates, dtype=dtype) for n in self.mean.shape)
        self.left, self.right = 0 * self.left_axes, 0 * self.right_axes

    def scaled(self, gradient: Tensor, steps: int, mean_decay: float) -> Tensor:
        self.mean.lerp_(gradient, 1 - mean_decay)
        self.square.lerp_(self._onto_axes(gradient).square(), 1 - SQUARE_DECAY)
        deviation = (self.square / (1 - SQUARE_DECAY**steps)).sqrt_().add_(EPSILON)
        move: Tensor = self._onto_axes(self.mean) / deviation.mul_(1 - mean_decay**steps)
        if not self.rotates:
            return move
        move = self.left_axes @ move @ self.right_axes.T
        self.left.addmm_(gradient, gradient.T, beta=SQUARE_DECAY)
        self.right.addmm_(gradient.T, gradient, beta=SQUARE_DECAY)
        if steps % STEPS_ON_THE_SAME_AXES == 0 or (steps > 1 and steps.bit_count() == 1):
            self._renew_axes()
        return move

    def _onto_axes(self, matrix: Tensor) -> Tensor:
        return self.left_axes.T @ matrix @ self.right_axes if self.rotates else matrix

    def _renew_axes(self) -> None:
        """Each new axis takes its mean square from the old ones that it lies along."""
        for moment in (self.mean, self.square, self.left, self.right):  # Denormal numbers would be slow.
            moment.masked_fill_(moment.abs() < 1e-25, 0.0)
        if not (self.left.isfinite().all() and self.right.isfinite().all()):
            return
        left, right = (torch.linalg.eigh(side.double())[1].to(side) for side in (self.left, self.right))
        self.square = (left.T @ self.left_axes).square() @ self.square @ (self.right_axes.T @ right).square()
        self.left_axes, self.right_axes = left.contiguous(), right.contiguous()


class Soap:
    mean_decay = MEAN_DECAY

    def __init__(self, shapes: Sequence[Sequence[int]], dtype: torch.dtype) -> None:
        self.steps, self._layers = 0, [_Layer(shape, dtype) for shape in shapes]

    def scaled(self, direction: Array) -> Array:
        """The move for a step size of 1."""
        self.steps += 1
        flat = torch.from_numpy(direction).to(self._layers[0].mean.dtype)
        parts = zip(self._layers, flat.split([layer.mean.numel() for layer in self._layers]), strict=True)
        moves = [
            layer.scaled(part.view_as(layer.mean), self.steps, self.mean_decay).numpy()
            for layer, part in parts
        ]
        return np.concatenate(moves, axis=None)

    def state_dict(self) -> dict[str, Any]:
        return {"steps": self.steps, "layers": dict(enumerate(self._layers))}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        for layer, saved in zip(self._layers, state["layers"].values(), strict=True):
            vars(layer).update(saved)
