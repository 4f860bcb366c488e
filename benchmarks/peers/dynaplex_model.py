"""Lost sales with Poisson(5) demand, for DynaPlex.

It is given Zipkin's two bounds, on an order and on the position, which no optimal policy passes.
A period is charged its mean cost, as in pgtrain's built-in model.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np
from dynaplex.modelling import (
    AliasSampler,
    DiscreteDist,
    Featurizer,
    GlobalStateWriter,
    HorizonType,
    StateCategory,
    TrajectoryContext,
    Validity,
    const_dataclass,
    featurizer,
)

MEAN_DEMAND = 5.0


@dataclass(slots=True)
class Shelf:
    amounts: list[int]
    """The stock, then the orders on their way."""
    order: int
    category: StateCategory


@const_dataclass(init=False, slots=True)
class LostSales:
    lead: int
    most: int
    costs: list[float]
    demand: AliasSampler
    num_actions: int
    horizon_type: HorizonType

    def __init__(self, lead: int, penalty: float, centre: float = 0.0, scale: float = 1.0):
        demand, fractile = DiscreteDist.poisson(MEAN_DEMAND), penalty / (penalty + 1)
        self.lead, self.most = lead, DiscreteDist.poisson(MEAN_DEMAND * (lead + 1)).fractile(fractile)
        chances = np.array([demand.probability_at(count) for count in range(demand.max() + 1)])
        left = np.arange(self.most + 1)[:, None] - np.arange(len(chances))
        self.costs = (scale * (np.maximum(left, -penalty * left) @ chances - centre)).tolist()
        self.demand = demand.alias_sampler()
        self.num_actions, self.horizon_type = demand.fractile(fractile) + 1, HorizonType.INFINITE

    def position(self, state: Shelf) -> int:
        total = 0
        for due in range(self.lead):
            total += state.amounts[due]
        return total

    def get_initial_state(self, context: TrajectoryContext) -> Shelf:
        return Shelf(amounts=[0] * self.lead, order=0, category=StateCategory.AWAIT_ACTION)

    def write_action_validity(self, state: Shelf, valid: Validity) -> None:
        room = max(self.most - self.position(state), 0)
        for order in range(self.num_actions):
            valid.set(order, order <= room)

    def modify_state_with_action(self, state: Shelf, context: TrajectoryContext, action: int) -> None:
        state.order = action
        state.category = StateCategory.AWAIT_EVENT

    def modify_state_with_event(self, state: Shelf, context: TrajectoryContext) -> None:
        context.cumulative_cost += self.costs[state.amounts[0]]
        context.time_elapsed += 1
        left = max(state.amounts[0] - self.demand.sample(context.rng), 0)
        for due in range(self.lead - 1):
            state.amounts[due] = state.amounts[due + 1]
        state.amounts[self.lead - 1] = state.order
        state.amounts[0] += left
        state.order = 0
        state.category = StateCategory.AWAIT_ACTION


@const_dataclass(slots=True)
class BaseStock:
    mdp: LostSales
    level: int

    def get_action(self, state: Shelf) -> int:
        return min(max(self.level - self.mdp.position(state), 0), self.mdp.num_actions - 1)


def base_stock(mdp):
    """At the level where pgtrain's own baseline starts, before any tuning."""
    return BaseStock(mdp=mdp, level=round(0.85 * mdp.most))


@featurizer
@dataclass(slots=True)
class Scaled(Featurizer):
    mdp: Final[LostSales]
    amounts: Final[GlobalStateWriter]

    def write_features(self, state: Shelf) -> None:
        for due in range(self.mdp.lead):
            self.amounts.append((state.amounts[due] - 5) / 4)


def inputs(mdp, observations):
    """The features and the feasible orders, for many of the judge's observations at once."""
    room = np.maximum(mdp.most - observations.sum(axis=1, keepdims=True), 0)
    return {"amounts": ((observations - 5) / 4).astype(np.float32)}, np.arange(mdp.num_actions) <= room
