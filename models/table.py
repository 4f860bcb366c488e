"""One row of logits for each observation."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError
from pgtrain.env import Array, scratch
from pgtrain.policies.compiled import CompiledPolicy
from pgtrain.policies.lookup import row_of
from pgtrain.policies.policy import Policy, beyond_float32
from pgtrain.spaces import Spaces

MAX_ROWS = 1_000_000


class Table(Policy):
    """Free logits for every observation, for a small model whose observations are whole numbers.

    Training gives it a row for each observation that it finds beforehand, and `act` and `probs` refuse any
    other. In a simulation those share the last row. An observation's key is its number in a mixed radix, and
    its row is found among the sorted keys.

    Args:
        spaces, floor: as for `Policy`.

    Example:
        >>> Table(Spaces(observation_size=1, choices=2)).probs([0]).tolist()
        [[0.5, 0.5]]
    """

    parameter_scale = 1.0
    entropy = 0.0
    needs_every_observation = True
    low: Tensor
    high: Tensor
    radix: Tensor
    keys: Tensor

    def __init__(self, spaces: Spaces, floor: float = 0.0) -> None:
        super().__init__(spaces, floor)
        for name in ("low", "high", "radix"):
            self.register_buffer(name, torch.zeros(spaces.observation_size, dtype=torch.int64))
        self._set_keys(torch.zeros(1, dtype=torch.int64))
        self.register_load_state_dict_pre_hook(_fit_saved_keys)  # type: ignore[no-untyped-call]

    @property
    def needs_doubles(self) -> bool:  # type: ignore[override]
        return beyond_float32(torch.stack([self.low, self.high]))

    def _set_keys(self, keys: Tensor) -> None:
        self.register_buffer("keys", keys)
        shape = (len(keys) + 1, self.spaces.heads * self.spaces.choices)
        self.logits = nn.Parameter(torch.zeros(shape, dtype=torch.float64))

    def calibrate(self, observations: Tensor) -> None:
        points = observations.long()
        self.low, self.high = points.amin(0), points.amax(0)
        spans = self.high - self.low + 1
        if (points != observations).any():
            raise InputError("policy=table needs observations that are whole numbers: choose policy=mlp.")
        self.radix = spans.cumprod(0) // spans
        keys = self._key(points).unique()
        if spans.double().prod() >= 2**62 or len(keys) > MAX_ROWS:
            raise InputError("This model has too many observations for policy=table: choose policy=mlp.")
        self._set_keys(keys)

    def _key(self, points: Tensor) -> Tensor:
        return ((points - self.low) * self.radix).sum(-1)

    def forward(self, observations: Tensor) -> Tensor:
        return self.logits[self._rows(observations)]

    def knows(self, observations: Tensor) -> Tensor:
        return (self._rows(observations) < len(self.keys)) & (observations == observations.round()).all(-1)

    def soften(self, share: float) -> None:
        self.logits.data *= share

    def _rows(self, observations: Tensor) -> Tensor:
        points = observations.long()
        key = self._key(points)
        row = row_of(self.keys, key)
        known = (self.keys[row] == key) & ((points >= self.low) & (points <= self.high)).all(-1)
        return row.where(known, len(self.keys))

    def compiled(self, parameters: Array) -> CompiledPolicy:
        return CompiledTable(
            parameters, *(item.numpy() for item in (self.low, self.high, self.radix, self.keys))
        )


def _fit_saved_keys(table: Table, saved: dict[str, Tensor], prefix: str, *_: Any) -> None:
    if saved[f"{prefix}keys"].shape != table.keys.shape:
        table._set_keys(saved[f"{prefix}keys"].clone())


class CompiledTable(CompiledPolicy):
    def __init__(self, parameters: Array, low: Array, high: Array, radix: Array, keys: Array) -> None:
        self.parameters = parameters
        self.low, self.high, self.radix, self.keys = low, high, radix, keys
        self.row = scratch(1, np.int64)

    def find(self, observation: Array) -> int:
        key = 0
        for index in range(len(observation)):
            point = int(observation[index])
            if not self.low[index] <= point <= self.high[index]:
                return len(self.keys)
            key += (point - self.low[index]) * self.radix[index]
        row, candidates = 0, len(self.keys)
        while candidates > 1:
            half = candidates // 2
            row += half * (self.keys[row + half] <= key)
            candidates -= half
        return row if self.keys[row] == key else len(self.keys)

    def logits(self, observation: Array, out: Array) -> None:
        self.row[0] = self.find(observation)
        heads, choices = out.shape
        for head in range(heads):
            for choice in range(choices):
                out[head, choice] = self.parameters[(self.row[0] * heads + head) * choices + choice]

    def backward(self, observation: Array, logit_gradient: Array, trace: Array) -> None:
        heads, choices = logit_gradient.shape
        for head in range(heads):
            for choice in range(choices):
                trace[(self.row[0] * heads + head) * choices + choice] += logit_gradient[head, choice]
