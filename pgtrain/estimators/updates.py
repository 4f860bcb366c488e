"""The update rule that every estimator shares: θ ← project(θ + γ · transform(d)), or a torch optimiser."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.core.checks import (
    AUTO,
    InputError,
    check_settings,
    first_line,
    interval,
    number,
    one_of,
    setting,
)
from pgtrain.env import Array
from pgtrain.estimators.adam import Adam
from pgtrain.estimators.soap import Soap
from pgtrain.policies.policy import trainable

TRANSFORMS = ("none", "sign", "clip_value", "clip_norm")


def _half_life(key: str, value: Any) -> float:
    return math.inf if value == math.inf else number(key, value, above=0)


@dataclass(kw_only=True)
class UpdateRule:
    """How a direction d moves the parameters θ.

    Args:
        step_size: γ₀ in the schedule γ₀k₀/(k₀ + k). By default it suits the model and the policy.
        half_life: k₀. Infinity keeps γ constant. k counts steps for the traces, and updates for the rest.
        anneal: γ also falls to zero over the second half of cycles that end at k = `anneal` × 1, 2, 4, …
        transform: "sign", "clip_value" or "clip_norm", applied to d.
        clip: the limit of those two clips.
        box: [lowest, highest] for every parameter.
        optimizer: "soap", the name of a class in `torch.optim`, or a function of (parameters, lr=…).
        optimizer_options: its arguments.
    """

    step_size: float = setting(AUTO, number, at_least=0)
    half_life: float = setting(AUTO, _half_life)
    anneal: float | None = setting(None, number, above=0)
    transform: str = setting("none", one_of, choices=TRANSFORMS)
    clip: float = setting(1.0, number, above=0)
    box: Sequence[float] | None = setting(None, interval)
    optimizer: str | Callable[..., torch.optim.Optimizer] | None = None
    optimizer_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_settings("algo", self)
        if self.optimizer is not None and not callable(self.optimizer):
            self.optimizer = one_of("algo.optimizer", str(self.optimizer).lower(), ["soap", *_optimizers()])
        if not isinstance(self.optimizer_options, dict) or (self.optimizer_options and not self.optimizer):
            raise InputError(
                "algo.optimizer_options takes keys for an optimiser: choose one with algo.optimizer."
            )
        if self.optimizer == "soap" and self.optimizer_options:
            raise InputError("algo.optimizer=soap takes no algo.optimizer_options: remove them.")

    @property
    def is_plain(self) -> bool:
        """Whether the rule is θ ← θ + γd and no more."""
        return self.transform == "none" and self.box is None and self.optimizer is None and not self.anneal


def _optimizers() -> dict[str, Any]:
    names = set(torch.optim.__all__) - {"Optimizer", "LBFGS", "SparseAdam", "lr_scheduler", "swa_utils"}
    return {name.lower(): getattr(torch.optim, name) for name in names}


def harmonic(first: float, half_life: float, clock: float) -> float:
    """γ₀k₀/(k₀ + k): its sum diverges and the sum of its squares does not, as the convergence proofs need."""
    return first / (1.0 + clock * (1.0 / half_life))


def annealing(first_end: float | None, clock: float) -> float:
    """The share of the step size that is left, in cycles that end at `first_end` times 1, 2, 4, …"""
    if not first_end:
        return 1.0
    start, end = 0.0, first_end
    while end <= clock:
        start, end = end, 2 * end
    return min(2 * (end - clock) / (end - start), 1.0)


def transformed(direction: Array, transform: str, clip: float) -> Array:
    """The sign of zero is zero, so that a tie moves nothing."""
    if transform == "sign":
        return np.asarray(np.sign(direction))
    if transform == "clip_value":
        return np.asarray(np.minimum(np.maximum(direction, -clip), clip))
    if transform == "clip_norm":
        return direction / max(math.sqrt(direction @ direction) / clip, 1.0)
    return direction


def flatten_parameters(module: nn.Module) -> Tensor:
    """Move the trainable parameters into one block of memory, and return the block."""
    parameters = list(trainable(module).values())
    if len({item.dtype for item in parameters}) != 1:
        raise InputError("The policy needs parameters to train, all of one floating-point type.")
    flat = torch.cat([item.detach().flatten() for item in parameters])
    nn.utils.vector_to_parameters(flat, parameters)
    return flat


class Updater:
    """Applies a rule to a module."""

    saved = ("adam", "optimizer")
    taper = 1.0
    """The most that is left of the step size, as a budget of time runs out."""

    def __init__(self, rule: UpdateRule, module: nn.Module, compiled: bool = True) -> None:
        self.rule, self.parameters = rule, flatten_parameters(module)
        self._gradient = torch.zeros_like(self.parameters)
        self._shared = self.parameters.numpy() if self.parameters.is_cpu else None
        pieces = trainable(module).values()
        gradients = self._gradient.split([piece.numel() for piece in pieces])
        self._pieces = [(piece, part.view_as(piece)) for piece, part in zip(pieces, gradients, strict=True)]
        self.adam: Adam | Soap | None = None
        """SOAP is Adam in a rotated basis, and checkpoints keep either under this name."""
        if rule.optimizer == "soap":
            self.adam = Soap([piece.shape for piece in pieces], self.current().dtype, compiled)
        elif rule.optimizer == "adam" and not rule.optimizer_options:
            self.adam = Adam(self.current())
        self.scales: Array | float = 1.0
        """Of each parameter's move under those two."""
        self.optimizer = None if self.adam else self._make_optimizer()
        if rule.box:
            self.parameters.clamp_(*rule.box)

    def step_size(self, clock: float) -> float:
        return harmonic(self.rule.step_size, self.rule.half_life, clock) * self.annealing(clock)

    def annealing(self, clock: float) -> float:
        return min(annealing(self.rule.anneal, clock), self.taper)

    def bonus_decay(self, clock: float) -> float:
        """What is left of an early bonus. It falls faster than the steps do, so that its bias vanishes."""
        return harmonic(1.0, self.rule.half_life, clock) ** 2

    def current(self) -> Array:
        """θ. On the CPU this is the module's own memory."""
        return self.parameters.cpu().numpy() if self._shared is None else self._shared

    def ascend(self, direction: Array, clock: float) -> None:
        """Move θ along `direction`, with the step size at k = `clock`."""
        self.last_direction = direction
        direction = transformed(direction, self.rule.transform, self.rule.clip)
        if self.adam:
            direction = self.scales * self.adam.scaled(direction)
        if self.optimizer is not None:
            self._gradient.copy_(torch.from_numpy(-direction))
            for piece, gradient in self._pieces:
                piece.grad = gradient
            for group in self.optimizer.param_groups:
                group["lr"] = self.step_size(clock)
            self.optimizer.step()
        elif self._shared is not None:
            self._shared += self.step_size(clock) * direction
        else:
            self.parameters += torch.from_numpy(self.step_size(clock) * direction).to(self.parameters)
        if self.rule.box:
            self.parameters.clamp_(*self.rule.box)

    def _make_optimizer(self) -> torch.optim.Optimizer | None:
        if self.rule.optimizer is None:
            return None
        make = self.rule.optimizer if callable(self.rule.optimizer) else _optimizers()[self.rule.optimizer]
        fused = make in (torch.optim.Adam, torch.optim.AdamW) and "foreach" not in self.rule.optimizer_options
        options = ({"fused": True} if fused else {}) | self.rule.optimizer_options
        try:
            trial = torch.ones(2, 2, dtype=self.parameters.dtype, device=self.parameters.device)
            trial.grad = torch.ones_like(trial)
            make([trial], lr=self.rule.step_size, **options).step()  # Some options fail only when used.
            return make([piece for piece, _ in self._pieces], lr=self.rule.step_size, **options)
        except (TypeError, ValueError, RuntimeError, AssertionError) as error:
            raise InputError(f"algo.optimizer: {first_line(error)}. Fix algo.optimizer_options.") from error
