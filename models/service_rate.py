"""How fast should a server be? Here θ is a parameter of the system, and it has a price."""

from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import number, whole
from pgtrain.policies.process import MOST_STATES, RewardProcess


class ServiceRate(RewardProcess):
    """Choose a server's speed. In each slot of time a job arrives, or one leaves, or nothing happens.

    One leaves with chance `service` = (1 − arrival) · sigmoid(θ). A slot costs 1 for each job present and
    `price` · service, so both the transitions and the rewards depend on θ.

    Args:
        arrival: the chance of an arrival.
        price: of service.
        capacity: the most jobs.
        init: the first θ.

    Example:
        >>> ServiceRate(init=0.0).service().item()
        0.4
    """

    def __init__(
        self, arrival: float = 0.2, price: float = 20.0, capacity: int = 30, init: float = 1.5
    ) -> None:
        self.capacity = whole("policy.capacity", capacity, at_least=1, at_most=MOST_STATES - 1)
        super().__init__(states=self.capacity + 1, truncation_set=[0, 1])
        self.arrival = number("policy.arrival", arrival, above=0, below=1)
        self.price = number("policy.price", price, at_least=0)
        self.theta = nn.Parameter(torch.tensor(number("policy.init", init), dtype=torch.float64))

    def service(self) -> Tensor:
        return (1 - self.arrival) * self.theta.sigmoid()

    def chain(self) -> tuple[Tensor, Tensor]:
        ones = self.theta.new_ones(self.capacity)
        moves = self.arrival * ones.diag(1) + self.service() * ones.diag(-1)
        jobs = torch.arange(self.capacity + 1, device=ones.device)
        return moves + (1 - moves.sum(1)).diag(), -jobs - self.price * self.service()

    def options(self) -> dict[str, Any]:
        return {"arrival": self.arrival, "price": self.price, "capacity": self.capacity}

    def curves(self) -> dict[str, float]:
        return {"parameter/service": self.service().item()}
