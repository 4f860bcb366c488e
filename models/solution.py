"""The policy that `pgtrain solve` saves: one action for each observation."""

from typing import Any

import torch
from torch import Tensor

from pgtrain.actions.kind import ActionDistribution
from pgtrain.actions.named import Certain
from pgtrain.core.checks import whole
from pgtrain.policies.lookup import row_of
from pgtrain.policies.policy import Policy
from pgtrain.policies.solution_table import CERTAIN, MIXER, WHOLE_IN_FLOAT32, SolutionTable
from pgtrain.spaces import Spaces


class Solution(Policy):
    """An optimal policy, as `pgtrain solve` saves it. Observations are found by a hash.

    `act` and `probs` refuse one that the solver never listed. Over a finite horizon the best action depends
    on the time: set `step` to the steps taken in the episode.

    Args:
        rows, periods: the size of its table of actions, which `of` fills.
        randomises: whether it holds chances too, as it may under limits on KPIs.
        needs_doubles: as for `Policy`.
        spaces, floor: as for `Policy`.

    Example:
        >>> import numpy as np
        >>> solution = Solution.of(Spaces(1, 2), SolutionTable(np.array([[0], [1]]), np.array([[[1], [0]]])))
        >>> solution.act([[0], [1]]).tolist()
        [1, 0]
    """

    greedy = is_certain = True
    keys: Tensor
    actions: Tensor
    logits: Tensor

    def __init__(
        self,
        spaces: Spaces,
        rows: int,
        periods: int = 1,
        floor: float = 0.0,
        needs_doubles: bool = False,
        randomises: bool = False,
    ) -> None:
        super().__init__(spaces, floor)
        self.periods, self.needs_doubles = whole("periods", periods, at_least=1), needs_doubles
        self.register_buffer("keys", torch.empty(whole("rows", rows, at_least=1), dtype=torch.int64))
        self.register_buffer("actions", torch.empty(self.periods, rows, spaces.heads, dtype=torch.int32))
        self.randomises, self.greedy = randomises, not randomises
        if randomises:
            self.register_buffer("logits", torch.empty(self.periods, rows, *spaces.mask_shape))

    @classmethod
    def of(cls, spaces: Spaces, table: SolutionTable) -> "Solution":
        solution = cls(spaces, **table.options)
        solution.load_state_dict({name: torch.from_numpy(array) for name, array in table.buffers.items()})
        return solution

    def forward(self, observations: Tensor, step: Tensor | None = None) -> Tensor:
        keys = self._keys(observations)
        rows = row_of(self.keys, keys)
        period = min(self.step, self.periods - 1) if step is None else step.clamp(0, self.periods - 1)
        chosen = self.actions[period, rows].long()
        known = (self.keys[rows] == keys)[:, None, None]
        if self.spaces.is_mixed:
            return chosen
        if self.randomises:
            return self.logits[period, rows] * known
        choices = torch.arange(self.spaces.choices, device=chosen.device)
        return CERTAIN * ((chosen[..., None] == choices) & known).float()

    def distribution(self, outputs: Tensor, masks: Tensor) -> ActionDistribution:
        return Certain(outputs) if self.spaces.is_mixed else super().distribution(outputs, masks)

    def knows(self, observations: Tensor) -> Tensor:
        keys = self._keys(observations)
        return self.keys[row_of(self.keys, keys)] == keys

    def options(self) -> dict[str, Any]:
        size = {"rows": len(self.keys), "periods": self.periods, "needs_doubles": self.needs_doubles}
        return super().options() | size | ({"randomises": True} if self.randomises else {})

    def _keys(self, observations: Tensor) -> Tensor:
        """A 64-bit hash of each row, rounded to float32 and to 2⁻²⁰. It uses only what ONNX can express."""
        columns = (observations.float() * 2**20).round().long()
        if self.needs_doubles:
            columns = columns.where(observations.abs() < WHOLE_IN_FLOAT32, observations.long() * 2**20)
        keys = torch.zeros(observations.shape[0], dtype=torch.int64, device=observations.device)
        for column in columns.unbind(-1):
            keys = (keys + column) * MIXER
        return keys
