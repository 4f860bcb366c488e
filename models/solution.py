"""The policy that `pgtrain solve` saves: one action for each observation."""

from typing import Any

import torch
from torch import Tensor

from pgtrain.checks import whole
from pgtrain.env import Spaces
from pgtrain.policy import Policy

CERTAIN = 1e4


class Solution(Policy):
    """Observations are found by a hash. One that the solver never met gets the uniform policy.

    Over a finite horizon the best action depends on the time: set `step` to the steps taken in the episode.
    """

    keys: Tensor
    actions: Tensor

    def __init__(self, spaces: Spaces, rows: int, periods: int = 1, floor: float = 0.0) -> None:
        super().__init__(spaces, floor)
        self.periods = whole("periods", periods, at_least=1)
        self.register_buffer("keys", torch.empty(whole("rows", rows, at_least=1), dtype=torch.int64))
        self.register_buffer("actions", torch.empty(self.periods, rows, spaces.heads, dtype=torch.int16))

    @classmethod
    def of(cls, spaces: Spaces, observations: Tensor, actions: Tensor) -> "Solution":
        """`actions` has shape (periods, observations, heads)."""
        solution = cls(spaces, len(observations), len(actions))
        solution.keys, order = _keys(observations).sort(stable=True)
        solution.actions = actions[:, order].short()
        return solution

    def forward(self, observations: Tensor) -> Tensor:
        keys = _keys(observations)
        rows = torch.searchsorted(self.keys, keys).clamp(max=len(self.keys) - 1)
        chosen = self.actions[min(self.step, self.periods - 1), rows].long()
        known = (self.keys[rows] == keys)[:, None, None]
        return CERTAIN * (torch.nn.functional.one_hot(chosen, self.spaces.choices) * known).float()

    def options(self) -> dict[str, Any]:
        return {**super().options(), "rows": len(self.keys), "periods": self.periods}


def _keys(observations: Tensor) -> Tensor:
    """A 64-bit hash of each row's float32 bits. Adding zero makes −0 the same as 0."""
    keys = torch.zeros(len(observations), dtype=torch.int64, device=observations.device)
    for bits in (observations.float() + 0.0).view(torch.int32).unbind(-1):
        keys = (keys + bits) * 0x2545F4914F6CDD1D
        keys ^= (keys >> 32) & 0xFFFFFFFF
    return keys
