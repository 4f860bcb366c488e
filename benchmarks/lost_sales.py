"""Lost sales, beside Deep Controlled Learning: exact gaps on 24 small instances, and costs on 24 large ones.

`lost_sales:small` or `lost_sales:large` runs one half, and keys that follow replace the preset.
`lost_sales:optima` solves those large instances that fit in memory.
"""

import itertools
import statistics
from functools import partial

import numpy as np
import torch
from pgtrain.envs.lost_sales import LostSales, quantile

from benchmarks.common import UNSCORED, keys_and_names, run
from pgtrain.evaluation.evaluator import Evaluator

DEMANDS, PENALTIES = ("poisson", "geometric"), (4, 9, 19, 39)
PUBLISHED = {
    ("poisson", 4): (4.8721, 4.9508, 5.0185),
    ("poisson", 9): (7.2289, 7.4914, 7.6755),
    ("poisson", 19): (9.6478, 10.1752, 10.5743),
    ("poisson", 39): (11.9477, 12.8106, 13.4869),
    ("geometric", 4): (10.7513, 10.8378, 10.8706),
    ("geometric", 9): (17.1331, 17.4777, 17.7082),
    ("geometric", 19): (24.2003, 25.0742, 25.7126),
    ("geometric", 39): (31.4583, 33.0493, 34.2917),
}
"""The best costs in the run logs of Temizoz and others (2025), at lead times 6, 8 and 10."""
SCORING_STEPS, BASELINE_STEPS = 1e8, 1e7
FINE, BARRED = 1e3, 1e7
"""For a policy's order that passes the largest position, so that the cut cannot flatter it; and the value of
a state beyond that position, which keeps the optimum out."""
MOST_CELLS = 25e6


class Grid:
    """Value iteration on a dense array of (stock, orders due), which is quicker here than listing states."""

    def __init__(self, env: LostSales, slack: int = 10) -> None:
        top, self.orders = env.backorder_level + slack, np.arange(env.choices)
        stock = np.arange(top + 1)
        self.states = np.indices((len(stock), *[env.choices] * (env.lead_time - 1)), np.int16)
        self.room = top - self.states.sum(axis=0)
        sales = env.mean_sales[np.minimum(self.states[0], len(env.mean_sales) - 1)]
        self.costs = env.holding * (self.states[0] - sales) + env.penalty * (env.mean_demand - sales)
        self.moves = np.zeros((env.choices, len(stock), len(stock)))
        """By the order that arrives, the stock, and the next stock."""
        for held, (demand, chance) in itertools.product(stock, enumerate(env.chances)):
            self.moves[self.orders, held, np.minimum(max(held - demand, 0) + self.orders, top)] += chance

    def cost(self, orders: np.ndarray | None = None, tolerance: float = 1e-6) -> float:
        """Of a policy or, with none, the optimum. The true figure lies between the least and most rise."""
        inside, costs = self.room >= 0, self.costs
        values, later = np.where(inside, 0.0, BARRED), np.zeros(inside.shape)
        if orders is not None:
            placed = np.minimum(orders, self.room.clip(0))[..., None]
            costs = costs + FINE * (placed[..., 0] < orders)
        while True:
            for due in self.orders:
                ahead = np.tensordot(self.moves[due], values, 1)
                choices = ahead if orders is None else np.take_along_axis(ahead, placed[:, due], -1)
                later[:, due] = choices.min(axis=-1)
            rises = (costs + later - values)[inside]
            if np.ptp(rises) < tolerance:
                return float(rises.mean())
            values[inside] += 0.9 * (rises - rises[0])  # The damping keeps a periodic policy from cycling.

    @torch.no_grad()
    def orders_of(self, policy: torch.nn.Module) -> np.ndarray:
        orders, inside = np.zeros(self.room.shape, int), self.room >= 0
        parts = torch.from_numpy(self.states[:, inside].T).split(50_000)
        orders[inside] = torch.cat([policy.act(part, greedy=True) for part in parts])
        return orders


def bounded(demand: str, penalty: int, lead: int) -> LostSales:
    """An optimal order never passes the critical fractile of one period's demand (Morton; Zipkin, 2008)."""
    most = quantile(LostSales(demand=demand).chances, penalty / (penalty + 1))
    return LostSales(lead, penalty, demand=demand, max_order=most)


def trained(
    keys: list[str], demand: str, penalty: int, lead: int
) -> tuple[LostSales, torch.nn.Module, float]:
    result = run(*keys, f"env.demand={demand}", f"env.penalty={penalty}", f"env.lead_time={lead}", *UNSCORED)
    return LostSales(lead, penalty, demand=demand), result.policy, result.summary["train_seconds"]


def capped_base_stock(env: LostSales) -> float:
    """The cost of the best rule that the model offers, once it is tuned."""
    rules = Evaluator(env, steps=BASELINE_STEPS, max_states=0)
    return -rules.score(rules.baselines["capped_base_stock"]).value


def small(keys: list[str]) -> None:
    print("| Demand | Penalty | L | Optimum | Gap | Capped base stock's | Seconds |")
    gaps, rule_gaps = [], []
    for case in itertools.product(DEMANDS, PENALTIES, (2, 3, 4)):
        env, policy, seconds = trained(keys, *case)
        grid = Grid(env)
        optimum = grid.cost()
        gaps.append(grid.cost(grid.orders_of(policy)) / optimum - 1)
        rule_gaps.append(capped_base_stock(env) / optimum - 1)
        cells = f"{optimum:.4f}", f"{gaps[-1]:.4%}", f"{rule_gaps[-1]:.2%}", f"{seconds:.0f}"
        print("", *case, *cells, "", sep=" | ", flush=True)
    for name, found in ("pgtrain", gaps), ("capped base stock", rule_gaps):
        print(f"{name}: mean gap {statistics.mean(found):.4%}, worst {max(found):.4%}")


def large(keys: list[str]) -> None:
    print("| Demand | Penalty | L | Cost | Published | Above it | Capped base stock | Seconds |")
    excesses = []
    for (demand, penalty), costs in PUBLISHED.items():
        for lead, published in zip((6, 8, 10), costs, strict=True):
            env, policy, seconds = trained(keys, demand, penalty, lead)
            score = Evaluator(env, steps=SCORING_STEPS, max_states=0).score(policy, greedy=True)
            excesses.append(-score.value / published - 1)
            cells = (
                f"{-score.value:.4f} ± {score.ci95:.4f}",
                published,
                f"{excesses[-1]:+.3%}",
                f"{capped_base_stock(env):.2f}",
            )
            print("", demand, penalty, lead, *cells, f"{seconds:.0f}", "", sep=" | ", flush=True)
    print(f"at or below it on {sum(excess <= 0 for excess in excesses)}; the worst is {max(excesses):+.3%}")


def optima() -> None:
    print("| Demand | Penalty | L | Optimum | Published | Above it |")
    for (demand, penalty), (published, *_) in PUBLISHED.items():
        env = bounded(demand, penalty, 6)
        if env.backorder_level * env.choices**5 <= MOST_CELLS:
            optimum = Grid(env, slack=0).cost(tolerance=5e-5)
            cells = f"{optimum:.4f}", published, f"{published / optimum - 1:+.3%}"
            print("", demand, penalty, 6, *cells, "", sep=" | ", flush=True)


def main(*words: str) -> None:
    keys, names = keys_and_names(words)
    keys = keys or ["experiment=lost_sales"]
    parts = {"small": partial(small, keys), "large": partial(large, keys), "optima": optima}
    for name in names or parts:
        parts[name]()
