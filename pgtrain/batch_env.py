"""The contract of a model in torch, which steps all its paths at once."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from pgtrain.core.checks import InputError
from pgtrain.env import Env

Batch = dict[str, Tensor]
"""Named parts, each with a row for each path."""


class BatchEnv(Env):
    """A simulator in torch. Give `start` and `actions` as dicts, and write `step` for a batch of paths.

    Its attributes are those of `Env`. It draws with torch's own functions, which pgtrain seeds. Where the
    reward is differentiable in the actions, `algo=pathwise` backpropagates through it.

    Example:
        >>> from pgtrain.actions import Amount
        >>> class Shelf(BatchEnv):
        ...     start, actions = {"stock": 0.0}, {"order": Amount(0, 20)}
        ...
        ...     def step(self, state, action):
        ...         left = state["stock"] + action["order"] - 10 * torch.rand_like(state["stock"])
        ...         return {"stock": left.relu()}, -(left.relu() + 9 * (-left).relu()), 1, False
    """

    def step(self, state: Batch, action: Batch) -> tuple[Any, ...]:  # type: ignore[override]
        """The next state, the reward, the duration, whether the episode ended, and any dict of KPIs.

        Each number is one value for all paths, or a tensor. A reward may have an entry for each
        entity. A `whole` amount arrives as a rounded float, through which gradients pass.
        """
        raise NotImplementedError

    def reset(self, state: Batch) -> Batch:  # type: ignore[override]
        """The first states of episodes, given `start` or the rows of a scenario."""
        return state

    def observe(self, state: Batch) -> Batch:  # type: ignore[override]
        """What the policy sees: by default, the parts that are not hidden."""
        return state

    def defines(self, name: str) -> bool:
        return getattr(type(self), name, None) is not getattr(BatchEnv, name, None)

    def real_type(self) -> torch.dtype:
        """Its real numbers are doubles if a tensor in `start` is, and otherwise of torch's usual type."""
        is_double = any(getattr(part, "dtype", None) == torch.float64 for part in self.start.values())
        return torch.float64 if is_double else torch.get_default_dtype()

    def observe_one(self, state: dict[str, Any]) -> Any:
        batch = {name: torch.as_tensor(part)[None] for name, part in state.items()}
        real = {name: part.to(self.real_type()) for name, part in batch.items() if part.is_floating_point()}
        if not isinstance(seen := self.observe(batch | real), Mapping):
            return seen
        for name in (name for name, part in seen.items() if getattr(part, "shape", ())[:1] != (1,)):
            raise InputError(f"observe gives {name!r} no row for each path: give a tensor that has one.")
        return {name: part[0] for name, part in seen.items()}
