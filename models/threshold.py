"""Fuzzy occupancy thresholds for admission control."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError, each, number
from pgtrain.env import Array
from pgtrain.policies.compiled import CompiledPolicy
from pgtrain.policies.policy import Policy
from pgtrain.spaces import Spaces


class Threshold(Policy):
    """On an admission link, accept a call of class m with chance sigmoid(slope · (θₘ − bandwidth in use)).

    Args:
        slope: by default 1.5 for the smallest change that the bandwidth in use can make.
        init: the first θ, as one number or one a class. By default the link suggests it.
        spaces, floor: as for `Policy`.

    Example:
        >>> from pgtrain.envs.admission import Admission
        >>> Threshold(Admission().spaces).thresholds.tolist()
        [8.0, 8.0, 8.0]
    """

    entropy = 0.0
    has_own_estimator = True
    bandwidth: Tensor

    def __init__(
        self,
        spaces: Spaces,
        slope: float | None = None,
        init: float | Sequence[float] | None = None,
        floor: float = 0.0,
    ) -> None:
        super().__init__(spaces, floor)
        if (bandwidth := spaces.hints.bandwidth) is None:
            raise InputError("policy=threshold needs an admission link: choose policy=mlp, linear or table.")
        self.slope = 1.5 / math.gcd(*bandwidth) if slope is None else number("policy.slope", slope, above=0)
        self.parameter_scale = 1.5 / self.slope
        init = spaces.hints.first_thresholds if init is None else init
        thresholds = each(number, "policy.init", [init] * len(bandwidth) if isinstance(init, Real) else init)
        if len(thresholds) != len(bandwidth):
            raise InputError(
                f"policy.init has {len(thresholds)} entries: give {len(bandwidth)}, one a class."
            )
        self.thresholds = nn.Parameter(torch.tensor(thresholds, dtype=torch.float64))
        self.register_buffer("bandwidth", torch.tensor(bandwidth, dtype=torch.float64))

    def forward(self, observations: Tensor) -> Tensor:
        calls, arriving = observations.to(self.thresholds.dtype).chunk(2, dim=-1)
        accept = self.slope * (arriving @ self.thresholds - calls @ self.bandwidth)
        return torch.stack([torch.zeros_like(accept), accept], dim=-1)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "slope": self.slope}

    def curves(self) -> dict[str, float]:
        return {f"threshold/{kind}": value for kind, value in enumerate(self.thresholds.tolist())}

    def compiled(self, parameters: Array) -> CompiledPolicy:
        return CompiledThreshold(parameters, self.bandwidth.numpy(), self.slope)


class CompiledThreshold(CompiledPolicy):
    def __init__(self, parameters: Array, bandwidth: Array, slope: float) -> None:
        self.thresholds = parameters
        self.bandwidth = bandwidth
        self.slope = slope

    def logits(self, observation: Array, out: Array) -> None:
        classes = len(self.bandwidth)
        margin = 0.0
        for kind in range(classes):
            margin += observation[classes + kind] * self.thresholds[kind]
            margin -= observation[kind] * self.bandwidth[kind]
        out[0, 0], out[0, 1] = 0.0, self.slope * margin

    def backward(self, observation: Array, logit_gradient: Array, trace: Array) -> None:
        classes = len(self.bandwidth)
        for kind in range(classes):
            trace[kind] += logit_gradient[0, 1] * self.slope * observation[classes + kind]
