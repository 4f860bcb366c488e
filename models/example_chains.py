"""Examples 1 and 2 of Marbach and Tsitsiklis's "Practical Variants"."""

from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import number
from pgtrain.policies.process import RewardProcess


class Example1(RewardProcess):
    """A loop through states 1, 2 and 3 that returns to state 0 with chance ε. Only state 1 pays.

    Truncating at S* = {0, 3} costs no bias, and cuts the variance by a factor of at least 1/ε.

    Args:
        epsilon: ε.
        init: the first θ.

    Example:
        >>> Example1(epsilon=0.5).chain()[0][3].tolist()
        [0.5, 0.5, 0.0, 0.0]
    """

    def __init__(self, epsilon: float = 0.01, init: float = 0.0) -> None:
        super().__init__(states=4, truncation_set=[0, 3])
        self.epsilon = number("policy.epsilon", epsilon, above=0, at_most=1)
        self.theta = nn.Parameter(torch.tensor(number("policy.init", init), dtype=torch.float64))

    def chain(self) -> tuple[Tensor, Tensor]:
        fixed = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [self.epsilon, 1 - self.epsilon, 0, 0]]
        staying = self.theta.new_tensor([[0, 0, 0, 0], [0, 1, -1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
        chances = self.theta.new_tensor(fixed) + self.theta.sigmoid() / 2 * staying
        return chances, self.theta.new_tensor([0, 1, 0, 0])

    def options(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon}


class Example2(RewardProcess):
    """From either state, go to state 0 with chance sigmoid(θ). It mixes in one step. Here state 1 pays 1.

    Args:
        init: the first θ.

    Example:
        >>> Example2().chain()[0][0].tolist()
        [0.5, 0.5]
    """

    def __init__(self, init: float = 0.0) -> None:
        super().__init__(states=2)
        self.theta = nn.Parameter(torch.tensor(number("policy.init", init), dtype=torch.float64))

    def chain(self) -> tuple[Tensor, Tensor]:
        row = torch.stack([self.theta, -self.theta]).sigmoid()
        return row.expand(2, 2), self.theta.new_tensor([0, 1])
