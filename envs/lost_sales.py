"""One product, a lead time, and demand that is lost if it is not met (Zipkin)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pgtrain.core.checks import number, one_of, optional, whole
from pgtrain.env import Array, EventEnv, Rule
from pgtrain.spaces import Hints

NEGLIGIBLE_TAIL = 1e-10
ORDER_QUANTILE = 0.995
LONGEST_LEAD_TIME = 1000
LONG_PIPELINE = 20
"""Beyond this lead time, states are counted before any is listed, as each takes much memory."""


def poisson_logs(mean: float, count: int) -> Array:
    return np.array([n * math.log(mean) - mean - math.lgamma(n + 1) for n in range(count)])


def convolved(first: Array, second: Array) -> Array:
    if len(first) * len(second) < 1e7:
        return np.convolve(first, second)
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(first, second).clip(0))


def quantile(chances: Array, level: float) -> int:
    return min(int(np.searchsorted(chances.cumsum(), level)), len(chances) - 1)


@dataclass
class LostSales(EventEnv):
    """Order one product, which comes after a lead time. Demand that is not met is lost.

    The state is the stock on hand, then the orders due in 1, …, L − 1 periods. An event is the period's
    sales. A period costs the mean of holding · (stock − D)⁺ + penalty · (D − stock)⁺ over the demand D:
    the objective is the same as with the cost incurred, and the noise is less.

    Args:
        lead_time: L, in periods.
        penalty, holding: the cost of a unit of demand lost, and of a unit left over.
        demand, mean_demand: "poisson" or "geometric", and its mean.
        max_order: by default the 99.5% point of demand, or the critical fractile's if that is higher.
        max_position: an order is cut short where stock and orders would together pass this.

    Example:
        >>> LostSales(lead_time=4, penalty=9).spaces.choices
        13
    """

    lead_time: int = 2
    penalty: float = 4.0
    holding: float = 1.0
    demand: str = "poisson"
    mean_demand: float = 5.0
    max_order: int | None = None
    max_position: int | None = None

    def __post_init__(self) -> None:
        self.lead_time = whole("env.lead_time", self.lead_time, at_least=1, at_most=LONGEST_LEAD_TIME)
        self.penalty = number("env.penalty", self.penalty, above=0)
        self.holding = number("env.holding", self.holding, above=0)
        self.demand = one_of("env.demand", self.demand, ("poisson", "geometric"))
        self.mean_demand = number("env.mean_demand", self.mean_demand, above=0, at_most=500)
        self.max_order = optional(whole, "env.max_order", self.max_order, at_least=1, at_most=10_000)
        self.max_position = optional(whole, "env.max_position", self.max_position, at_least=1)

        self.chances = self._demand_chances()
        self.at_least = self.chances[::-1].cumsum()[::-1].copy()
        self.mean_sales = self.at_least.cumsum() - self.at_least[0]  # E min(D, stock), by stock.
        fractile = self.penalty / (self.penalty + self.holding)
        self.choices = 1 + (self.max_order or max(quantile(self.chances, max(ORDER_QUANTILE, fractile)), 1))
        self.events, self.start = len(self.chances), np.zeros(self.lead_time, np.int64)
        self.mixing_steps = 2 * self.lead_time + 5 / min(self.mean_demand, 1)
        total = self.chances
        for _ in range(self.lead_time):
            total = convolved(total, self.chances)
            total = total[: quantile(total, 1 - NEGLIGIBLE_TAIL) + 1]
        self.backorder_level = quantile(total, fractile)  # An optimal policy never orders beyond it (Morton).
        self._limited, self._most = self.max_position is not None, self.max_position or 0
        self.has_own_limit = self._limited

    def _demand_chances(self) -> Array:
        mean, demands = self.mean_demand, np.arange(int(30 * self.mean_demand) + 30)
        if self.demand == "geometric":
            chances = (mean / (1 + mean)) ** demands / (1 + mean)
        else:
            chances = np.exp(poisson_logs(mean, len(demands)))
        chances = chances[: quantile(chances, 1 - NEGLIGIBLE_TAIL) + 2]
        return np.asarray(chances / chances.sum())

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        most = min(state[0], len(weights) - 1)
        for sales in range(most):
            weights[sales] = self.chances[sales]
        weights[most] = self.at_least[most]

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        stock, order = state[0], action[0]
        if self._limited:
            order = min(order, self._most - state.sum())
        sales = self.mean_sales[min(stock, len(self.mean_sales) - 1)]
        cost = self.holding * (stock - sales) + self.penalty * (self.mean_demand - sales)
        for due in range(len(state) - 1):
            state[due] = state[due + 1]
        state[-1] = order
        state[0] += stock - event
        return -cost, False

    def truncates(self, state: Array) -> bool:
        """Low stock, which the next period will all but surely sell out."""
        return bool(state[0] <= self.mean_demand / 2)

    def holds(self, state: Array) -> bool:
        return bool(state.min() >= 0 and (not self._limited or state.sum() <= self._most))

    def strays(self, states: Array) -> Array:
        far = 2 * (self.backorder_level + self.choices)
        return np.asarray((states.sum(axis=1) > far) & (not self._limited))

    def cut_off(self, max_states: int) -> Self | None:
        if self._limited:
            return self
        position, due = self.backorder_level + 4, self.lead_time - 1
        if self.lead_time > LONG_PIPELINE and math.comb(due, min(position, due // 2)) > max_states:
            return None  # Orders of 0 or 1 alone give that many states.
        cut = replace(self, max_position=position)
        cut.has_own_limit = False
        return cut

    def at_cut(self, states: Array, actions: Array) -> Array:
        """An order that just reaches the user's limit counts, as it ties with those that are cut short."""
        position = states.sum(axis=1) + actions[:, 0]
        return np.asarray((position + self.has_own_limit > self._most) & self._limited)

    def baselines(self) -> dict[str, Rule]:
        level = max(round(0.85 * self.backorder_level), 1)
        return {
            "base_stock": BaseStock(level, self.choices, capped=False),
            "capped_base_stock": BaseStock(level, math.ceil(self.mean_demand), capped=True),
        }

    def policy_hints(self) -> Hints:
        """Orders start as Poisson, a little under the mean demand. Uniform ones would pile up stock."""
        share = min(max(self.penalty / (self.penalty + self.holding), 0.8), 0.92)
        logits = poisson_logs(share * self.mean_demand, self.choices)
        return Hints(first_logits=np.maximum(logits - logits.max(), -9).tolist())


@dataclass(frozen=True)
class BaseStock(Rule):
    """Order up to `level`, counting what is on its way, but never more than `cap` at once."""

    level: int
    cap: int
    capped: bool

    def logits(self, observation: Array, out: Array) -> None:
        wanted = min(self.level - observation.sum(), self.cap)
        for order in range(out.shape[1]):
            out[0, order] = -abs(order - wanted)

    def neighbours(self) -> Sequence[Rule]:
        caps = range(max(self.cap - 1, 1), self.cap + 2) if self.capped else [self.cap]
        return [replace(self, level=self.level + rise, cap=cap) for rise in (-3, -1, 0, 1, 3) for cap in caps]
