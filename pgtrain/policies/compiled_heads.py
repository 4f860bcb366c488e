"""The compiled copy of the heads `Amounts` and `Named`, which give a distribution's parameters.

A real action has five: its mean, deviation, bounds and radius. Any other keeps its outputs.
"""

import math
from typing import Any

import numpy as np

from pgtrain.actions import Amount, Split
from pgtrain.actions.amounts import LARGEST_RADIUS, Amounts
from pgtrain.actions.named import Named, slots_of
from pgtrain.env import Array, scratch
from pgtrain.policies.compiled import BatchedCompiledPolicy

MEAN, DEVIATION, LOW, HIGH, RADIUS = range(PARAMETERS := 5)


class BatchedHead(BatchedCompiledPolicy):
    """The flat parameters begin with the log-deviations, and `network` reads the rest."""

    def __init__(
        self, kind: Amounts | Named, parameters: Array, network: BatchedCompiledPolicy, rows: int
    ) -> None:
        spaces, slots = kind.spaces, [*slots_of(kind.spaces)] if isinstance(kind, Named) else []
        self.network, self.log_deviation = network, parameters[: len(kind.log_deviation)]
        self.units = kind.units.numpy() if isinstance(kind, Named) else np.zeros(0)
        self.centre, self.radius = (
            getattr(kind, name).numpy() if not slots else np.zeros(0) for name in ("centre", "radius")
        )
        """Those of `Amounts`, which may be narrower than its bounds."""
        self.owners = np.arange(spaces.heads)
        """Which of the deviations each head has."""
        self.limits = np.zeros((rows, spaces.heads, 3))
        """Each head's low, high and `up_to`, or the total that it shares in."""
        self.limits[..., :2], named, splits = spaces.bounds or 0, list[Any](), list[Any]()
        amounts, others = [] if slots else [*range(spaces.heads)], list[int]()
        for owner, slot in enumerate(slots):
            action, heads, limits = slot.action, range(spaces.heads)[slot.heads], list[Any]()
            self.owners[slot.heads] = owner
            if isinstance(action, Amount):
                amounts, limits = [*amounts, *heads], [action.low, action.high, action.up_to or 0]
            elif isinstance(action, Split):
                splits, limits = [*splits, (heads.start, heads.stop, action.keep)], [action.total]
            else:
                others += heads
            for side, limit in enumerate(limits):
                if isinstance(limit, str):
                    places = np.resize(spaces.parts[limit].places, slot.count)
                    named += [(head, side, place) for head, place in zip(heads, places, strict=True)]
                else:
                    self.limits[:, slot.heads, side] = limit
        self.amounts, self.others = np.array(amounts, int), np.array(others, int)
        self.named, self.splits = (np.array(items, int).reshape(-1, 3) for items in (named, splits))
        self.outputs, self.deviations = scratch(spaces.mask_shape), scratch(len(self.log_deviation))
        self.radii, self.upstream = scratch((rows, spaces.heads)), scratch((rows, spaces.heads))

    def prepare(self) -> None:
        self.network.prepare()

    def put(self, row: int, observation: Array) -> None:
        self.network.put(row, observation)
        for head, side, place in self.named:
            self.limits[row, head, side] = observation[place]

    def forward(self, count: int) -> None:
        self.network.forward(count)
        for owner in range(len(self.deviations)):
            self.deviations[owner] = math.exp(self.log_deviation[owner])

    def get(self, row: int, logits: Array) -> None:
        self.network.get(row, self.outputs)
        for head in self.others:
            for choice in range(self.outputs.shape[1]):
                logits[head, choice] = self.outputs[head, choice]
        for head in self.amounts:
            low, high, held = self.limits[row, head]
            high = max(high, low)
            centre, radius = low + (high - low) / 2, (high - low) / 2
            if len(self.radius):
                centre, radius = float(self.centre[head]), float(self.radius[head])
            elif not 0 < radius < LARGEST_RADIUS:
                centre, radius = min(max(low, 0.0), high), 1.0
            self.write(row, head, logits, centre - held, radius)
            logits[head, LOW], logits[head, HIGH] = low - held, high - held
        for first, end, keeps in self.splits:
            total, unit, asked = max(self.limits[row, first, 0], 0.0), self.units[self.owners[first]], 0.0
            unit = unit if unit > 0 else total / (end - first) if total > 0 else 1.0
            for head in range(first, end):
                self.write(row, head, logits, unit * (0.5 if keeps else 1.0), unit)
                asked += max(logits[head, MEAN], 0.0)
            for head in range(first, end):
                logits[head, HIGH] = max(logits[head, MEAN], 0.0) * total / max(asked, total, 1e-30)

    def write(self, row: int, head: int, logits: Array, centre: float, radius: float) -> None:
        logits[head, MEAN] = centre + radius * self.outputs[head, 0]
        logits[head, DEVIATION] = radius * self.deviations[self.owners[head]]
        logits[head, RADIUS] = self.radii[row, head] = radius

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        for head in range(len(logit_gradient)):
            self.outputs[head, 0] = logit_gradient[head, MEAN] * self.radii[row, head]
            self.upstream[row, head] = logit_gradient[head, DEVIATION] * self.radii[row, head]
            for choice in range(1, self.outputs.shape[1]):
                self.outputs[head, choice] = 0.0
        for head in self.others:
            for choice in range(self.outputs.shape[1]):
                self.outputs[head, choice] = logit_gradient[head, choice]
        self.network.set_logit_gradient(row, self.outputs)

    def backward(self, count: int, gradient: Array) -> None:
        for row in range(count):
            for head, owner in enumerate(self.owners):
                gradient[owner] += self.upstream[row, head] * self.deviations[owner]
        self.network.backward(count, gradient[len(self.deviations) :])
