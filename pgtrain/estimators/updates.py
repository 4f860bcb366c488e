"""The update rule that every estimator shares: θ ← project(θ + γ · transform(d)), or a torch optimiser."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.checks import InputError, first_line, interval, number, one_of, optional
from pgtrain.env import Array
from pgtrain.estimators.adam import Adam
from pgtrain.policy import trainable

TRANSFORMS = ("none", "sign", "clip_value", "clip_norm")


@dataclass(kw_only=True)
class UpdateRule:
    step_size: float | None = None
    """γ₀. By default each algorithm sets it in proportion to the policy's stride."""
    half_life: float | None = None
    """k₀ in the schedule γ₀k₀/(k₀ + k). Infinity keeps γ constant."""
    anneal: float | None = None
    """The end of the first cycle of γ, which falls to zero over a cycle's second half. Each next cycle ends
    at twice the k of the one before, so a run may end at any of them with a settled policy."""
    transform: str = "none"
    clip: float = 1.0
    """The limit of `clip_value` and `clip_norm`."""
    box: Sequence[float] | None = None
    """The lowest and highest value of any parameter."""
    optimizer: str | Callable[..., torch.optim.Optimizer] | None = None
    """The name of a class in `torch.optim`, or a function of (parameters, lr=…)."""
    optimizer_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.step_size = optional(number, "algo.step_size", self.step_size, at_least=0)
        if self.half_life not in (None, math.inf):
            self.half_life = number("algo.half_life", self.half_life, above=0)
        self.anneal = optional(number, "algo.anneal", self.anneal, above=0)
        self.transform = one_of("algo.transform", self.transform, TRANSFORMS)
        self.clip = number("algo.clip", self.clip, above=0)
        self.box = optional(interval, "algo.box", self.box)
        if self.optimizer is not None and not callable(self.optimizer):
            self.optimizer = one_of("algo.optimizer", str(self.optimizer).lower(), _optimizers())
        if not isinstance(self.optimizer_options, dict) or (self.optimizer_options and not self.optimizer):
            raise InputError(
                "algo.optimizer_options takes keys for an optimiser: choose one with algo.optimizer."
            )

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
    """Applies a rule to a module. `step_size` and `half_life` stand in where the rule gives none."""

    saved = ("adam", "optimizer")

    def __init__(self, rule: UpdateRule, module: nn.Module, step_size: float, half_life: float) -> None:
        self.rule = rule
        self.first_step = step_size if rule.step_size is None else rule.step_size
        self.half_life = rule.half_life or half_life
        self.parameters = flatten_parameters(module)
        self._gradient = torch.zeros_like(self.parameters)
        self._shared = self.parameters.numpy() if self.parameters.is_cpu else None
        pieces = trainable(module).values()
        gradients = self._gradient.split([piece.numel() for piece in pieces])
        self._pieces = [(piece, part.view_as(piece)) for piece, part in zip(pieces, gradients, strict=True)]
        self.adam = Adam(self.current()) if rule.optimizer == "adam" and not rule.optimizer_options else None
        self.optimizer = None if self.adam else self._make_optimizer()
        if rule.box:
            self.parameters.clamp_(*rule.box)

    def step_size(self, clock: float) -> float:
        return harmonic(self.first_step, self.half_life, clock) * annealing(self.rule.anneal, clock)

    def current(self) -> Array:
        """θ. On the CPU this is the module's own memory."""
        return self.parameters.cpu().numpy() if self._shared is None else self._shared

    def ascend(self, direction: Array, clock: float) -> None:
        self.last_direction = direction
        direction = transformed(direction, self.rule.transform, self.rule.clip)
        if self.adam:
            direction = self.adam.scaled(direction)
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
            make([trial], lr=self.first_step, **options).step()  # Some options fail only when used.
            return make([piece for piece, _ in self._pieces], lr=self.first_step, **options)
        except (TypeError, ValueError, RuntimeError, AssertionError) as error:
            raise InputError(f"algo.optimizer: {first_line(error)}. Mend algo.optimizer_options.") from error
