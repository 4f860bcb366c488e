"""The policy contract: a torch module from raw observations to logits.

Its outputs describe a distribution over actions, whose kinds are in `pgtrain.actions`.
"""

from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.actions.choices import MaskedCategorical
from pgtrain.actions.kind import ActionDistribution, Uniforms
from pgtrain.core.checks import InputError, number
from pgtrain.env import Array
from pgtrain.policies.compiled import BATCH_ROWS, BatchedCompiledPolicy, CompiledPolicy, RowByRow
from pgtrain.policies.named import resized_for
from pgtrain.policies.solution_table import WHOLE_IN_FLOAT32
from pgtrain.spaces import Spaces, layout


class Policy(nn.Module):
    """A randomised policy, as a torch module. `act` and `probs` use one; a new family writes `forward`.

    Args:
        spaces: the model's `spaces`.
        floor: the least probability of any feasible choice.

    Example:
        >>> class Affine(Policy):
        ...     def __init__(self, spaces):
        ...         super().__init__(spaces)
        ...         self.layer = nn.Linear(spaces.observation_size, spaces.heads * spaces.choices)
        ...
        ...     def forward(self, observations):  # From (batch, size) to logits.
        ...         return self.layer(observations)
        >>> Affine(Spaces(observation_size=2, choices=3)).probs([[0.5, 1.0]]).shape
        torch.Size([1, 3])
    """

    parameter_scale: float = 0.05
    """A change of one parameter that alters the policy noticeably. Default step sizes are relative to it."""
    entropy: float = 0.2
    """The default entropy bonus. It keeps shared weights from making every choice certain at once."""
    needs_every_observation: bool = False
    """Whether `calibrate` is better served by every state of a cut-off model than by a short run."""
    needs_doubles: bool = False
    """Whether it tells apart whole numbers that float32 would round to one."""
    has_own_estimator: bool = False
    """Whether the family comes from the papers, and so trains by discounted traces unless told otherwise."""
    is_pure: bool = True
    """Whether a row's logits depend on that row alone. If not, no figure of the policy is exact."""
    shares_weights: bool = False
    """Whether it can act for any number of entities."""
    batch_rows: int = BATCH_ROWS
    """The observations that one pass of its compiled copy takes."""
    is_certain: bool = False
    """Whether it gives one action for each observation, and needs no head."""
    greedy: bool = False
    """Whether `act` takes the likeliest action by default. Training sets it to the better form."""
    recommended_rule: dict[str, Any] | None = None
    """The `name` and tuned `fields` of the baseline that its run recommends instead. `act` ignores it."""
    periods: int = 1
    step: int = 0
    """A policy with more than one period looks at `step`, the steps taken so far in the episode."""
    _was_asked = False

    def __init__(self, spaces: Spaces, floor: float = 0.0) -> None:
        super().__init__()
        self.spaces = spaces
        self.floor = number("policy.floor", floor, at_least=0, below=1 / spaces.choices)
        self.calibrated = False

    def core(self) -> nn.Module:
        """The module that the user chose, inside any wrapper."""
        return self

    def options(self) -> dict[str, Any]:
        """The plain arguments, after `spaces`, that rebuild this module for its saved weights."""
        return {"floor": self.floor}

    def calibrate(self, observations: Tensor) -> None:
        """Fit input scaling, before training, to observations at which there is a choice."""

    def recalibrate(self, observations: Tensor) -> None:
        """Fit input scaling again during training, in place, and keep what the policy does."""

    def soften(self, share: float) -> None:
        """Multiply the logits by `share`, in place, if the family can."""

    @property
    def memory_size(self) -> int:
        """How much it remembers. With any, `core()` is a `Remembering`, and `forward` takes them."""
        return 0

    def knows(self, observations: Tensor) -> Tensor:
        """False for each observation that the policy has learned nothing about, if it can tell."""
        return torch.ones_like(observations[:, 0], dtype=torch.bool)

    def can_decide(self, observations: Tensor, mask: Tensor) -> Tensor:
        """For each row: whether it knows the observation, or has no choice to make there."""
        if self.spaces.is_mixed:  # A mask does not say which amounts or shares are open.
            return self.knows(observations)
        return self.knows(observations) | (mask.sum(-1) == 1).all(-1)

    def refuse_the_unknown(self, observations: Tensor, mask: Tensor) -> None:
        for row in torch.nonzero(~self.can_decide(observations, mask)):
            shown = ", ".join(f"{entry:.9g}" for entry in observations[row[0]].tolist())
            raise InputError(
                f"The policy is a table with no row for [{shown}], which lies beyond the states that were "
                "listed for it: solve a model that starts there, or train a network, such as policy=mlp."
            )

    def compiled(self, parameters: Array) -> CompiledPolicy | None:
        """A copy of `forward` that Numba can compile, and that reads its weights from a flat array."""
        return None

    def batched(self, parameters: Array, rows: int) -> BatchedCompiledPolicy:
        """The same for several observations at once. A family overrides this if that is faster."""
        compiled = self.compiled(parameters)
        assert compiled is not None
        return RowByRow(compiled, self.spaces, rows)

    def curves(self) -> dict[str, float]:
        """Readable parameters to log and plot during training."""
        return {}

    def distribution(self, outputs: Tensor, masks: Tensor) -> ActionDistribution:
        """Over each row's action, from the module's outputs and masks of shape (batch, heads, choices)."""
        return MaskedCategorical(outputs, masks, self.floor)

    def log_probs(self, observations: Tensor, masks: Tensor) -> Tensor:
        """For a policy of choices: log μ, of shape (batch, heads, choices), and −∞ where infeasible."""
        return cast(MaskedCategorical, self.distribution(self(observations), masks)).log_probs

    def action_from(
        self, distribution: ActionDistribution, uniforms: Uniforms | None, observations: Tensor, masks: Tensor
    ) -> Tensor:
        """What the model is given, by (batch, heads): a sample or, with no `uniforms`, the likeliest.

        Bounds may be among the `observations`, so those are not rounded to the module's precision.
        """
        return self.fitted(
            distribution.sample(uniforms) if uniforms else distribution.mode(), observations, masks
        )

    def fitted(self, drawn: Tensor, observations: Tensor, masks: Tensor) -> Tensor:
        """The feasible actions that these draws stand for."""
        return drawn

    @torch.no_grad()
    def probs(self, obs: Any, mask: Any = None) -> Tensor:
        """Action probabilities, of shape (batch, choices), or (batch, heads, choices) with several heads.

        Args:
            obs: one observation or a batch, as a list, an array or a tensor. Named parts come as a dict.
            mask: true for the feasible choices. A policy that was trained with masks needs one,
                unless its observations hold it. For named actions it is a dict by action.

        Example:
            >>> from pgtrain.models.linear import Linear
            >>> Linear(Spaces(1, 3)).probs([[0.0]], mask=[True, True, False]).tolist()
            [[0.5, 0.5, 0.0]]
        """
        policy, obs, mask = self.reading(obs, mask)
        return policy.log_probs(*policy._checked(obs, mask)[:2]).exp().squeeze(1)

    @torch.no_grad()
    def act(self, obs: Any, mask: Any = None, greedy: bool | None = None) -> Any:
        """An action for one observation, or one for each in a batch: a tensor, or a dict of them by name.

        Args:
            obs, mask: as for `probs`.
            greedy: take the likeliest action, or else a sample. The default is the recommended form, which is
                the attribute `greedy`.

        Example:
            >>> from pgtrain.models.linear import Linear
            >>> int(Linear(Spaces(1, 3)).act([0.0], mask=[False, True, False]))
            1
        """
        policy, obs, mask = self.reading(obs, mask)
        (observations, feasible, single), spaces = policy._checked(obs, mask), policy.spaces
        if spaces.is_continuous and type(self).distribution is Policy.distribution:
            raise InputError("This module gives only means: act with the policy that training returned.")
        uniforms = None if (self.greedy if greedy is None else greedy) else torch_uniforms(observations)
        exact = (
            _as_tensor("obs", obs).view_as(observations).to(feasible.device) if spaces.parts else observations
        )
        actions = policy.action_from(
            policy.distribution(policy(observations), feasible), uniforms, exact, feasible
        )
        if spaces.actions:
            named = spaces.actions.split(actions[0] if single else actions)
            return {name: item.to(getattr(torch, spaces.actions[name].dtype)) for name, item in named.items()}
        if form := spaces.hints.action_layout:
            actions = torch.from_numpy(layout.native_actions(form, actions.cpu().numpy())).to(actions.device)
        else:
            actions = actions.squeeze(1)
        return actions[0] if single else actions

    def reading(self, obs: Any, mask: Any) -> tuple[Self, Any, Any]:
        """The policy for as many entities as a caller has given, and any dicts of theirs in flat form."""
        if self.memory_size:
            raise InputError("This policy has a memory: act through pgtrain.Agent, which keeps that.")
        policy = resized_for(self, obs)
        obs = policy.spaces.parts.join("obs", obs) if self.spaces.parts else obs
        if policy.spaces.actions and mask is not None:
            mask = policy.spaces.mask_from("mask", mask)
            mask = mask[0] if mask.shape[:-1] == (1,) else mask
        elif policy.spaces.actions and policy.spaces.masked:
            raise InputError("This policy was trained with masks: pass a mask, as a dict by action.")
        return policy, obs, mask

    def tensor(self, observations: Any) -> Tensor:
        """Observations in the type, and on the device, of the module's weights."""
        like: Tensor | None = next(self.parameters(), None)
        if like is None:
            like = torch.empty(0, dtype=torch.float64 if self.needs_doubles else None)
        return _as_tensor("obs", observations).to(like)

    def _checked(self, obs: Any, mask: Any) -> tuple[Tensor, Tensor, bool]:
        """Check what a caller passed. Also says whether it was one observation rather than a batch."""
        if self.periods > 1 and self._was_asked and "step" not in vars(self):  # The first call is at step 0.
            raise InputError(
                "This policy depends on the time: set policy.step to the steps taken so far in the episode, "
                "or act through pgtrain.Agent."
            )
        self._was_asked = True
        form = self.spaces.hints.observation_layout
        observations = self.tensor(layout.flatten_input(form, obs) if form else obs)
        size = self.spaces.observation_size
        single = observations.ndim < 2
        if observations.ndim > 2 or torch.atleast_1d(observations).shape[-1] != size:
            raise InputError(f"obs has shape {tuple(observations.shape)}: give ({size},) or (batch, {size}).")
        if not observations.isfinite().all():
            raise InputError("obs holds NaN or infinity: give finite numbers.")
        observations = observations.reshape(-1, size)
        categories = self.spaces.hints.categories if not form or "shape" in form else None
        for column, lowest, count in categories or ():
            if ((observations[:, column] < lowest) | (observations[:, column] >= lowest + count)).any():
                raise InputError(
                    f"obs is out of range in entry {column}: give {lowest} to {lowest + count - 1}."
                )
        mask = self.mask_within(observations) if mask is None else mask
        feasible = self._checked_mask(mask, len(observations)).to(observations.device)
        self.refuse_the_unknown(observations, feasible)
        return observations, feasible, single

    def mask_within(self, observations: Tensor) -> Tensor | None:
        """The masks that these observations hold, if any. A head that is allowed nothing may do anything."""
        hints = self.spaces.hints
        if not (columns := layout.mask_columns(hints.observation_layout)) or not hints.action_layout:
            return None
        real = torch.from_numpy(layout.real_choices(hints.action_layout)).to(observations.device)
        places = columns.start + real.flatten().long().cumsum(0) - 1
        mask = (observations[:, places] != 0).reshape(-1, *real.shape) & real
        return mask | (real & ~mask.any(-1, keepdim=True))

    def _checked_mask(self, mask: Any, batch: int) -> Tensor:
        heads, choices = self.spaces.heads, self.spaces.choices
        shape = (choices,) if heads == 1 else (heads, choices)
        form = self.spaces.hints.action_layout or {}
        real = torch.from_numpy(self.spaces.real_choices)
        if "counts" in form and heads > 1 and (isinstance(mask, tuple) or getattr(mask, "ndim", None) == 1):
            mask = layout.padded_mask(form, mask)
        if mask is None:
            if self.spaces.masked:
                raise InputError(f"This policy was trained with masks: pass a mask of shape {shape}.")
            return real.expand(batch, heads, choices)
        feasible = _as_tensor("mask", mask).bool()
        if feasible.shape not in (shape, (batch, *shape), (batch, heads, choices)):
            raise InputError(f"mask has shape {tuple(feasible.shape)}: give {shape} or {(batch, *shape)}.")
        feasible = (feasible.cpu().reshape(-1, heads, choices) & real).expand(batch, heads, choices)
        if len(stuck := (~feasible.any(-1)).nonzero()):
            raise InputError(f"mask allows no action in row {int(stuck[0, 0])}: allow at least one.")
        return feasible


def beyond_float32(values: Tensor) -> bool:
    return bool((values.abs() > WHOLE_IN_FLOAT32).any())


def torch_uniforms(rows: Tensor) -> Uniforms:
    """From torch's own generator, for as many rows as this batch has."""
    return lambda count: torch.rand(rows.shape[0], count, dtype=torch.float64, device=rows.device)


def trainable(module: nn.Module) -> dict[str, nn.Parameter]:
    return {name: item for name, item in module.named_parameters() if item.requires_grad}


def parameter_count(module: nn.Module) -> int:
    return sum(item.numel() for item in trainable(module).values())


def flat_gradient(value: Tensor, module: nn.Module) -> Array:
    """∇value in the module's trainable parameters, in their order."""
    parameters = list(trainable(module).values())
    parts = [torch.zeros_like(item) for item in parameters]
    if value.requires_grad:
        parts = list(torch.autograd.grad(value, parameters, materialize_grads=True))
    return torch.cat([part.flatten() for part in parts]).cpu().numpy()


def _as_tensor(key: str, value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value
    try:
        return torch.from_numpy(np.array(value, dtype=None if isinstance(value, np.ndarray) else float))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{key} is not an array of numbers: give a list, an array or a tensor, with rows of one length."
        ) from error
