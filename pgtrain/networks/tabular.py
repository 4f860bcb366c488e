"""What the policies that look their observations up in a table share."""

from typing import Any

import torch
from torch import Tensor

from pgtrain.inputs.checks import InputError
from pgtrain.policy import Policy


class TabularPolicy(Policy):
    """A table knows nothing of an observation that it has no row for, so it refuses to decide there."""

    def has_row(self, observations: Tensor) -> Tensor:
        """For each observation of a batch."""
        raise NotImplementedError

    def unmet(self, observations: Tensor) -> int:
        return int((~self.has_row(observations)).sum())

    def _checked(self, obs: Any, mask: Any) -> tuple[Tensor, Tensor, bool]:
        observations, feasible, single = super()._checked(obs, mask)
        has_choice = (feasible.sum(-1) > 1).any(-1)
        if len(unknown := torch.nonzero(has_choice & ~self.has_row(observations))):
            shown = ", ".join(f"{entry:.9g}" for entry in observations[unknown[0, 0]].tolist())
            raise InputError(
                f"The policy is a table with no row for [{shown}], which lies beyond the states that were "
                "listed for it: solve a model that starts there, or train a network, such as policy=mlp."
            )
        return observations, feasible, single
