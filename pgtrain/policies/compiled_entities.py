"""The compiled copy of an `EntityNetwork`. It takes one observation at a time, with a row for each entity."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pgtrain.env import Array, scratch
from pgtrain.policies import dense
from pgtrain.policies.compiled import BatchedCompiledPolicy
from pgtrain.policies.entities import EntityNetwork
from pgtrain.policies.features import CompiledFeatures
from pgtrain.policies.policy import trainable


class _Signal(NamedTuple):
    """What one layer hands to another, by (row, unit), and the gradient that comes back."""

    values: Array
    gradient: Array

    def part(self, first: int, end: int | None = None) -> "_Signal":
        return _Signal(self.values[:, first:end], self.gradient[:, first:end])


class _Affine:
    """Its matrix begins at `offset` among the flat parameters."""

    def __init__(self, matrix: Array, offset: int, inputs: _Signal, outputs: _Signal) -> None:
        self.matrix, self.offset = matrix, offset
        (self.inputs, self.downstream), (self.outputs, self.upstream) = inputs, outputs
        self.transposed = np.zeros((matrix.shape[1] + 1, self.downstream.shape[1]), matrix.dtype)

    def prepare(self) -> None:
        for unit in range(self.matrix.shape[1]):
            for source in range(self.transposed.shape[1]):
                self.transposed[unit, source] = self.matrix[source, unit]

    def forward(self) -> None:
        dense.affine(self.inputs, self.matrix, self.outputs)

    def backward(self, gradient: Array) -> None:
        dense.add_gradient(self.inputs, self.upstream, gradient[self.offset :])
        dense.affine(self.upstream, self.transposed, self.downstream)


class _Hardswish:
    """It adds one `shift` to every row of the sums first, and also gives the `mean` of the rows.

    The sums and the units share the array of their gradients.
    """

    def __init__(self, sums: _Signal, shift: _Signal, mean: _Signal) -> None:
        (self.sums, self.gradient), self.units = sums, np.zeros_like(sums.values)
        (self.shift, self.shift_gradient), (self.mean, self.mean_gradient) = shift, mean

    def prepare(self) -> None:
        pass

    def forward(self) -> None:
        dense.hardswish(self.sums, self.shift, self.units, self.mean)

    def backward(self, gradient: Array) -> None:
        dense.backpropagate_hardswish(self.sums, self.mean_gradient, self.gradient, self.shift_gradient)


class _NoLayers:
    def prepare(self) -> None:
        pass

    forward = prepare

    def backward(self, gradient: Array) -> None:
        pass


class _Layers:
    """A linked list, since compiled code cannot loop over objects of unlike shapes."""

    def __init__(self, layers: Sequence[Any]) -> None:
        self.first, self.rest = layers[0], _Layers(layers[1:]) if layers[1:] else _NoLayers()

    def prepare(self) -> None:
        self.first.prepare()
        self.rest.prepare()

    def forward(self) -> None:
        self.first.forward()
        self.rest.forward()

    def backward(self, gradient: Array) -> None:
        self.rest.backward(gradient)
        self.first.backward(gradient)


class _Inputs:
    """The copy of `EntityNetwork._inputs`, and then of the two input layers' features."""

    def __init__(self, network: EntityNetwork, dtype: Any) -> None:
        parts, size = network.spaces.parts, 0
        own, summaries, copies = list[Array](), list[Any](), list[Any]()
        for part in parts.values():
            width = part.size // parts.entities if part.each else part.size
            columns = np.arange(width)
            if part.each and not part.is_fixed:
                first = sum(places.shape[1] for places in own)
                summaries += [(first + at, *(size + at + width * np.arange(3))) for at in columns]
            elif not part.is_fixed:
                copies += zip(part.places.flat, size + columns, strict=True)
            own += [part.places.reshape(parts.entities, width)] if part.each else []
            size += 0 if part.is_fixed else width * (3 if part.each else 1)
        self.places, self.copies = np.hstack(own), np.array(copies, int).reshape(-1, 2)
        self.summaries = np.array(summaries, int).reshape(-1, 4)
        """A column of the entities' inputs, and the places of its mean, least and most among the system's."""
        self.raw_own, self.raw_system = np.zeros(self.places.shape, dtype), scratch(max(size, 1), dtype)
        features = network.own_inputs.features, network.system_inputs.features
        self.own_features, self.system_features = (CompiledFeatures(item, 1) for item in features)
        self.own = np.zeros((parts.entities, features[0].size), dtype)
        self.system = np.zeros((1, features[1].size), dtype)

    def put(self, observation: Array) -> None:
        for entity in range(len(self.places)):
            for column in range(self.places.shape[1]):
                self.raw_own[entity, column] = observation[self.places[entity, column]]
            self.own_features.put(entity, self.raw_own[entity], self.own)
        for source, target in self.copies:
            self.raw_system[target] = observation[source]
        for column, mean_at, least_at, most_at in self.summaries:
            total, least, most = 0.0, np.inf, -np.inf
            for entity in range(len(self.places)):
                value = self.raw_own[entity, column]
                total, least, most = total + value, min(least, value), max(most, value)
            self.raw_system[mean_at] = total / len(self.places)
            self.raw_system[least_at], self.raw_system[most_at] = least, most
        self.system_features.put(0, self.raw_system, self.system)


class CompiledEntityNetwork(BatchedCompiledPolicy):
    """`outputs` has the system's, then each entity's, then some `padding`. Subclasses make the logits."""

    def __init__(self, network: EntityNetwork, parameters: Array, padding: int = 0) -> None:
        entities, (first, *later), dtype = network.spaces.entities, network.widths, parameters.dtype
        weights = trainable(network).values()
        offsets = dict(zip(weights, accumulate((item.numel() for item in weights), initial=0), strict=False))
        self.inputs, layers = _Inputs(network, dtype), list[Any]()

        def signal(rows: int, width: int) -> _Signal:
            return _Signal(*np.zeros((2, rows, width), dtype))

        def affine(weight: Any, inputs: _Signal, outputs: _Signal | None = None) -> _Signal:
            outputs = outputs or signal(len(inputs.values), weight.shape[1])
            matrix = parameters[offsets[weight] :][: weight.numel()].reshape(weight.shape)
            layers.append(_Affine(matrix, offsets[weight], inputs, outputs))
            return outputs

        def hardswish(sums: _Signal, shift: _Signal, mean: _Signal) -> _Signal:
            layers.append(layer := _Hardswish(sums, shift, mean))
            return _Signal(layer.units, sums.gradient)

        own, whole = (
            _Signal(values, np.zeros((len(values), 0), dtype))
            for values in (self.inputs.own, self.inputs.system)
        )
        pooled, joined = signal(1, first), signal(1, later[-1] + first)
        shifts = affine(network.system_inputs.layers[0], whole)
        hidden = hardswish(affine(network.own_inputs.layers[0], own), shifts.part(0, first), pooled)
        summary = hardswish(affine(network.pooling, pooled), shifts.part(first), joined.part(later[-1]))
        context = affine(network.context, summary)
        for depth, (weight, width) in enumerate(zip(network.layers, later, strict=True), 1):
            mean = joined.part(0, width) if depth == len(later) else signal(1, width)
            hidden = hardswish(affine(weight, hidden), context if depth == 1 else signal(1, width), mean)

        system, each = network.system.shape[1], network.each.shape[1]
        flat = signal(1, system + entities * each + padding)
        self.outputs, self.output_gradient = flat.values[0], flat.gradient[0]
        by_entity = (item.reshape(entities, each) for item in flat.part(system, system + entities * each))
        affine(network.each, hidden, _Signal(*by_entity))
        affine(network.system, joined, flat.part(0, system))
        self.layers = _Layers(layers)

    def prepare(self) -> None:
        self.layers.prepare()

    def put(self, row: int, observation: Array) -> None:
        self.inputs.put(observation)

    def forward(self, count: int) -> None:
        self.layers.forward()

    def backward(self, count: int, gradient: Array) -> None:
        self.layers.backward(gradient)
