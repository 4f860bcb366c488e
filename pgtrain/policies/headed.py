"""A policy for actions that are more than plain choices: a network, and then the head of their kind."""

from typing import Any

from torch import Tensor, nn

from pgtrain.actions.heads import kind_of
from pgtrain.actions.kind import ActionDistribution
from pgtrain.core.checks import InputError
from pgtrain.policies.policy import Policy

LARGEST_PARAMETER_SCALE = 0.2


class Headed(Policy):
    entropy = 0.0

    def __init__(self, network: Policy) -> None:
        super().__init__(network.spaces)
        if network.floor:
            raise InputError("policy.floor applies to plain choices, and these actions are not: remove it.")
        self.head = kind_of(network.spaces).to(network.tensor([]))
        self.network, self.calibrated = network, network.calibrated
        self.shares_weights, self.is_pure = network.shares_weights, network.is_pure
        self.batch_rows = network.batch_rows
        self.parameter_scale = min(network.parameter_scale, LARGEST_PARAMETER_SCALE)

    def forward(self, observations: Tensor, *memory: Tensor) -> Tensor:
        parameters: Tensor = self.head(self.network(observations, *memory), observations)
        return parameters

    def distribution(self, outputs: Tensor, masks: Tensor) -> ActionDistribution:
        return self.head.distribution(outputs, masks)

    def fitted(self, drawn: Tensor, observations: Tensor, masks: Tensor) -> Tensor:
        return self.head.fit(drawn, observations, masks)

    @property
    def memory_size(self) -> int:
        return self.network.memory_size

    def core(self) -> nn.Module:
        return self.network.core()

    def options(self) -> dict[str, Any]:
        return self.network.options()

    def calibrate(self, observations: Tensor) -> None:
        self.network.calibrate(observations)
        self.head.calibrate(observations)

    def recalibrate(self, observations: Tensor) -> None:
        self.network.recalibrate(observations)

    def curves(self) -> dict[str, float]:
        return self.head.curves()

    def probs(self, obs: Any, mask: Any = None) -> Tensor:
        kind = "more than plain choices" if self.spaces.is_mixed else "real numbers"
        raise InputError(f"These actions are {kind}, which have no list of probabilities: call act.")
