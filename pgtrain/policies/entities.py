"""A network whose weights all entities share: what the shared policy and its critic are made of.

    own       = hardswish(A · the entity's parts + B · the system's)
    summary   = hardswish(C · the mean of own + D · the system's parts)
    own again = hardswish(E · own + F · summary)

The system's parts are joined by the mean, the least and the most of each entity part that changes.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import hardswish, linear

from pgtrain.core.checks import InputError, require_at_most
from pgtrain.policies.features import thinned
from pgtrain.policies.policy import Policy
from pgtrain.policies.stack import MOST_LAYERS, Stack
from pgtrain.spaces import Spaces

FIRST_GAIN, GROUP = 0.6, 32


class EntityNetwork(Policy):
    """It has so many outputs for each entity, and so many for the system. They all start at zero."""

    shares_weights, batch_rows = True, 1

    def __init__(
        self,
        spaces: Spaces,
        widths: Sequence[int],
        each: int,
        system: int,
        floor: float = 0.0,
        key: str = "policy.hidden",
    ) -> None:
        super().__init__(spaces, floor)
        if len(widths) < 2:
            raise InputError(f"{key} is {list(widths)}: give at least two widths, for a model with entities.")
        require_at_most(key, len(widths), "layers", MOST_LAYERS)
        self.widths, (first, second, *_) = tuple(widths), widths
        own, whole = (inputs.shape[-1] for inputs in self._inputs(torch.zeros(1, spaces.observation_size)))
        self.own_inputs, self.system_inputs = _input_layer(own, first), _input_layer(whole, 2 * first)
        with torch.no_grad():
            self.own_inputs.layers[0].normal_(std=FIRST_GAIN / math.sqrt(own))
        self.pooling, self.context = _layer(first, first), _layer(first, second, gain=0.1)
        self.layers = nn.ParameterList(_layer(*pair) for pair in pairwise(widths))
        self.each = _layer(widths[-1], each, gain=0.0)
        self.system = _layer(widths[-1] + first, system, gain=0.0)

    def _inputs(self, observations: Tensor, entities: slice | None = None) -> tuple[Tensor, Tensor]:
        """By (batch, entity, input), and by (batch, input)."""
        batch, parts, own, whole = observations.shape[0], self.spaces.parts, [], []
        for part, values in zip(parts.values(), observations.split_with_sizes(parts.sizes, 1), strict=True):
            if part.each:  # Entities lie innermost in memory, where arithmetic is vectorised.
                values = values.reshape(batch, part.shape[0], -1).mT
                own.append(values := values[..., entities] if entities else values)
            if not part.is_fixed:
                whole += [values.mean(2), values.amin(2), values.amax(2)] if part.each else [values]
        return torch.cat(own, dim=1).mT, torch.cat(whole or [observations.new_zeros(batch, 1)], dim=-1)

    def outputs(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The system's, by (batch, output), and the entities', by (batch, entity, output)."""
        own, whole = self._inputs(observations)
        shift, direct = self.system_inputs(whole).chunk(2, dim=-1)
        hidden = hardswish(self.own_inputs(own) + shift[:, None])
        summary = hardswish(_apply(self.pooling, hidden.mean(1)) + direct)
        for depth, layer in enumerate(self.layers):
            hidden = _apply(layer, hidden)
            hidden = hardswish(hidden if depth else hidden + _apply(self.context, summary)[:, None])
        system = (
            _apply(self.system, torch.cat([hidden.mean(1), summary], dim=-1))
            if self.system.numel()
            else summary
        )
        return system, _apply(self.each, hidden)

    def _by_layer(self, observations: Tensor) -> list[tuple[Stack, Tensor]]:
        """A summary of many entities hardly varies within a batch, and yet drifts as the policy learns.

        So it is scaled as a group's would be.
        """
        observations = thinned(observations, 4 * observations.shape[1])
        count = max(self.spaces.entities // GROUP, 1)
        groups = [self._inputs(observations, slice(first, None, count)) for first in range(count)]
        own, whole = (
            torch.cat([own.flatten(0, 1) for own, _ in groups]),
            torch.cat([whole for _, whole in groups]),
        )
        return [(self.own_inputs, own), (self.system_inputs, whole)]

    def calibrate(self, observations: Tensor) -> None:
        for layer, inputs in self._by_layer(observations):
            layer.calibrate(inputs)

    def recalibrate(self, observations: Tensor) -> None:
        for layer, inputs in self._by_layer(observations):
            layer.recalibrate(inputs)

    def soften(self, share: float) -> None:
        for layer in (self.each, self.system):
            layer.data *= share


def _input_layer(inputs: int, outputs: int) -> Stack:
    """It standardises its inputs, and can do so afresh without changing what it gives."""
    return Stack(Spaces(inputs, outputs), (), "general", True, 0.0)


def _layer(inputs: int, outputs: int, gain: float = 1.0) -> nn.Parameter:
    """A row for each input, then a row of biases."""
    weights = gain * math.sqrt(2 / inputs) * torch.randn(inputs, outputs)
    return nn.Parameter(torch.cat([weights, torch.zeros(1, outputs)]))


def _apply(layer: Tensor, values: Tensor) -> Tensor:
    return linear(values, layer[:-1].T, layer[-1])
