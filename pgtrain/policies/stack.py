"""A stack of affine layers on scaled features: what the linear policy, the MLP and the critic share."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import require_at_most
from pgtrain.env import Array
from pgtrain.policies.compiled import BatchedCompiledPolicy, CompiledPolicy
from pgtrain.policies.compiled_stack import BatchedStack, OneRow
from pgtrain.policies.features import CompiledFeatures, Features, thinned
from pgtrain.policies.policy import Policy
from pgtrain.spaces import Spaces

GENERAL_GAIN = 0.4
"""Small first weights make a network nearly linear, so that it is tame in states that it has not met."""
MOST_GROWTH = 1.2
MOST_LAYERS, MOST_WEIGHTS = 100, 70_000_000
KEEPING = 1e-4
"""The ridge that keeps a weight as it is, on rescaling, where the observations say nothing about it."""


class Stack(Policy):
    """ReLU between layers. A layer is one matrix: a row for each input, then a row of biases.

    The last layer starts at zero, so the first policy is uniform unless `start_from` says otherwise.
    """

    def __init__(
        self,
        spaces: Spaces,
        hidden: Sequence[int],
        features: str | None,
        scale_inputs: bool,
        floor: float,
        labels: Sequence[Sequence[int]] | None = None,
        key: str = "policy.hidden",
    ) -> None:
        super().__init__(spaces, floor)
        self.features = Features(spaces, features, scale_inputs, labels)
        self.widths = (self.features.size, *hidden, spaces.heads * spaces.choices)
        require_at_most(key, len(hidden), "layers", MOST_LAYERS)
        weights = sum((ins + 1) * outs for ins, outs in pairwise(self.widths))
        require_at_most(key if hidden else "The model", weights, "weights", MOST_WEIGHTS)
        self.layers = nn.ParameterList(torch.zeros(ins + 1, outs) for ins, outs in pairwise(self.widths))
        gain = GENERAL_GAIN if self.features.is_general else 1.0
        with torch.no_grad():
            for layer in list(self.layers)[:-1]:
                layer[:-1].normal_(std=gain * math.sqrt(2 / (len(layer) - 1)))
                layer[-1].normal_(std=0.1)

    def start_from(self, logits: Sequence[float] | None) -> None:
        self.layers[-1].data[-1] = torch.tensor(0.0 if logits is None else logits)

    def forward(self, observations: Tensor) -> Tensor:
        values: Tensor = self.features(observations)
        for index, layer in enumerate(self.layers):
            values = nn.functional.linear(values.relu() if index else values, layer[:-1].T, layer[-1])
        return values

    def calibrate(self, observations: Tensor) -> None:
        self.features.calibrate(observations)

    @torch.no_grad()
    def recalibrate(self, observations: Tensor) -> None:
        """The first layer is fitted by least squares to give what it gave, which linear features allow."""
        observations = thinned(observations, self.features.size)
        first, before = self.layers[0], self._inputs(observations)
        self.calibrate(observations)
        after = self._inputs(observations)
        norm = first.norm()
        first += _ridge_regression(after, before.sub_(after) @ first.double()).to(first)
        if len(self.layers) > 1:  # Weights that grew with runaway states would make every step a leap.
            first *= min(MOST_GROWTH * norm / first.norm(), 1)

    def soften(self, share: float) -> None:
        self.layers[-1].data *= share

    def _inputs(self, observations: Tensor) -> Tensor:
        return nn.functional.pad(self.features(self.tensor(observations)).double(), (0, 1), value=1.0)

    def options(self) -> dict[str, Any]:
        features = self.features
        labels = {"labels": features.labels} if features.labels else {}
        return {**super().options(), "features": features.kind, "scale_inputs": features.scaled, **labels}

    def compiled(self, parameters: Array) -> CompiledPolicy:
        return OneRow(self.batched(parameters, rows=1))

    def batched(self, parameters: Array, rows: int) -> BatchedCompiledPolicy:
        return BatchedStack(CompiledFeatures(self.features, rows), parameters, self.widths, rows)


def _ridge_regression(inputs: Tensor, targets: Tensor) -> Tensor:
    """It solves a system with an equation for each input or for each row, whichever are fewer."""
    ridge = KEEPING * len(inputs) * torch.eye(min(inputs.shape), device=inputs.device)
    if len(inputs) < inputs.shape[1]:
        weights: Tensor = inputs.T @ torch.linalg.solve(inputs @ inputs.T + ridge, targets)
    else:
        weights = torch.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ targets)
    return weights
