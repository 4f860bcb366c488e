"""The policy contract: a torch module from raw observations to logits.

Masking, sampling, log-probabilities and the exploration floor are written here, once for every family.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError, number
from pgtrain.env import Array
from pgtrain.policies.compiled import BatchedCompiledPolicy, CompiledPolicy, RowByRow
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

    stride: float = 0.05
    """A change of one parameter that alters the policy noticeably. Default step sizes are relative to it."""
    entropy: float = 0.2
    """The default entropy bonus. It keeps shared weights from making every choice certain at once."""
    needs_every_observation: bool = False
    """Whether `calibrate` is better served by every state of a cut-off model than by a short run."""
    has_own_estimator: bool = False
    """Whether the family comes from the papers, and so trains by discounted traces unless told otherwise."""
    is_pure: bool = True
    """Whether a row's logits depend on that row alone. If not, no figure of the policy is exact."""
    greedy: bool = False
    """Whether `act` takes the likeliest action by default. Training sets it to the better form."""
    periods: int = 1
    step: int = 0
    """A policy with more than one period looks at `step`, the steps taken so far in the episode."""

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

    def knows(self, observations: Tensor) -> Tensor:
        """False for each observation that the policy has learned nothing about, if it can tell."""
        return torch.ones_like(observations[:, 0], dtype=torch.bool)

    def can_decide(self, observations: Tensor, mask: Tensor) -> Tensor:
        """For each row: whether it knows the observation, or has no choice to make there."""
        return self.knows(observations) | (mask.sum(-1) == 1).all(-1)

    def refuse_the_unknown(self, observations: Tensor, mask: Tensor) -> None:
        for row in torch.nonzero(~self.can_decide(observations, mask)):
            shown = ", ".join(f"{entry:.9g}" for entry in observations[row[0]].tolist())
            raise InputError(
                f"The policy is a table with no row for [{shown}], which lies beyond the states that were "
                "listed for it: solve a model that starts there, or train a network, such as policy=mlp."
            )

    def twin(self, parameters: Array) -> CompiledPolicy | None:
        """The compiled twin, which reads its weights from a flat array. None if the family has none."""
        return None

    def block(self, parameters: Array, rows: int) -> BatchedCompiledPolicy:
        """The twin for several observations at once. A family overrides this if that is faster."""
        twin = self.twin(parameters)
        assert twin is not None
        return RowByRow(twin, self.spaces, rows)

    def curves(self) -> dict[str, float]:
        """Readable parameters to log and plot during training."""
        return {}

    def log_probs(self, observations: Tensor, mask: Tensor) -> Tensor:
        """log μ, of shape (batch, heads, choices), and −∞ where infeasible.

        With n feasible choices and the floor ε, μ = (1 − nε) · softmax + ε.
        """
        return self.normalise(self(observations), mask)

    def normalise(self, logits: Tensor, mask: Tensor) -> Tensor:
        """Turn the module's output into log μ."""
        logits = logits.reshape(mask.shape).masked_fill(~mask, -math.inf)
        if not self.floor:
            return logits.log_softmax(-1)
        share = 1 - self.floor * mask.sum(-1, keepdim=True, dtype=logits.dtype)
        return (share * logits.softmax(-1) + self.floor).log().masked_fill(~mask, -math.inf)

    def distribution(self, logits: Tensor, mask: Tensor) -> Tensor:
        """What an action is drawn from: μ, of shape (batch, heads, choices)."""
        return self.normalise(logits, mask).exp()

    def choose(self, observations: Tensor, mask: Tensor, greedy: bool) -> Tensor:
        """(batch, heads), by torch's own random numbers."""
        if self.spaces.bounds:
            raise InputError("This module gives only means: act with the policy that training returned.")
        probs = self.distribution(self(observations), mask)
        return probs.argmax(-1) if greedy else torch.multinomial(probs.flatten(0, 1), 1).view(probs.shape[:2])

    def log_likelihood(self, logits: Tensor, mask: Tensor, actions: Tensor) -> Tensor:
        """log μ of each row's action, from the module's output. Its gradient is the score."""
        return self.normalise(logits, mask).gather(-1, actions.unsqueeze(-1)).sum((-2, -1))

    def entropy_of(self, logits: Tensor, mask: Tensor) -> Tensor:
        """Each row's entropy before the floor is mixed in, summed over the heads."""
        log_softmax = _log_softmax(logits, mask)
        return -(log_softmax.exp() * log_softmax.masked_fill(~mask, 0.0)).sum((-2, -1))

    def barrier(self, logits: Tensor, mask: Tensor) -> Tensor:
        """Each row's B = Σ qⱼ log sⱼ over its n feasible choices, with qⱼ = 1/n + sⱼ₋₁ + sⱼ₊₁ held fixed.

        Unlike entropy, it acts most on a choice that has all but died out. Where choices are amounts, the
        neighbours of a good one are the cheapest to try, and the likeliest to be better.
        """
        log_softmax = _log_softmax(logits, mask)
        padded = nn.functional.pad(log_softmax.detach().exp(), (1, 1))
        targets = 1 / mask.sum(-1, keepdim=True, dtype=logits.dtype) + padded[..., :-2] + padded[..., 2:]
        return (targets * log_softmax.masked_fill(~mask, 0.0)).sum((-2, -1))

    def imitation_loss(self, logits: Tensor, mask: Tensor, targets: Tensor) -> Tensor:
        """Each row's cross-entropy against the probabilities of a rule."""
        return -(targets * _log_softmax(logits, mask).masked_fill(~mask, 0.0)).sum((-2, -1))

    @torch.no_grad()
    def probs(self, obs: Any, mask: Any = None) -> Tensor:
        """Action probabilities, of shape (batch, choices), or (batch, heads, choices) with several heads.

        Args:
            obs: one observation or a batch, as a list, an array or a tensor.
            mask: true for the feasible choices. A policy that was trained with masks needs one,
                unless its observations hold it.

        Example:
            >>> from pgtrain.models.linear import Linear
            >>> Linear(Spaces(1, 3)).probs([[0.0]], mask=[True, True, False]).tolist()
            [[0.5, 0.5, 0.0]]
        """
        return self.log_probs(*self._checked(obs, mask)[:2]).exp().squeeze(1)

    @torch.no_grad()
    def act(self, obs: Any, mask: Any = None, greedy: bool | None = None) -> Tensor:
        """An action for one observation, or one for each in a batch.

        Args:
            obs, mask: as for `probs`.
            greedy: take the likeliest action, or else a sample. The default is the recommended form, which is
                the attribute `greedy`.

        Example:
            >>> from pgtrain.models.linear import Linear
            >>> int(Linear(Spaces(1, 3)).act([0.0], mask=[False, True, False]))
            1
        """
        observations, feasible, single = self._checked(obs, mask)
        actions = self.choose(observations, feasible, self.greedy if greedy is None else greedy)
        if form := self.spaces.hints.action_layout:
            actions = torch.from_numpy(layout.native_actions(form, actions.cpu().numpy())).to(actions.device)
        else:
            actions = actions.squeeze(1)
        return actions[0] if single else actions

    def tensor(self, observations: Any) -> Tensor:
        """Observations in the type, and on the device, of the module's weights."""
        like = next(self.parameters(), torch.empty(0))
        return _as_tensor("obs", observations).to(like)

    def _checked(self, obs: Any, mask: Any) -> tuple[Tensor, Tensor, bool]:
        """Check what a caller passed. Also says whether it was one observation rather than a batch."""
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
        real = torch.ones(heads, choices, dtype=torch.bool)
        if "counts" in form:
            real = torch.from_numpy(layout.real_choices(form))
            if heads > 1 and (isinstance(mask, tuple) or getattr(mask, "ndim", None) == 1):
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


def _log_softmax(logits: Tensor, mask: Tensor) -> Tensor:
    return logits.reshape(mask.shape).masked_fill(~mask, -math.inf).log_softmax(-1)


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
