"""The baselines of the instances in examples/published. Their known figures show that the models are right.

Training never sees these rules.
"""

import numpy as np
import torch
from scipy import integrate, optimize, signal, stats

from examples.published import bandit, chain, flights, max_call, replenishment, stores
from pgtrain.simulators.generator import Generator
from pgtrain.simulators.streams import Stream


class MaxCall(max_call.MaxCall):
    def baselines(self):
        return {"hold to the end": lambda seen: {"exercise": 0}}

    def european_value(self) -> float:
        """What holding to the end is worth, by quadrature."""
        price = stats.lognorm(0.2 * 3**0.5, scale=100 * np.exp(-0.07 * 3))
        return np.exp(-0.05 * 3) * integrate.quad(lambda x: 1 - price.cdf(x) ** self.n, 100, 1000)[0]


class Replenishment(replenishment.Replenishment):
    """A review after every 196 demands raises each item at or below s to S."""

    lowest = np.array([33, 40, 32, 27, 30, 43, 31, 31, 43, 30, 29, 29])
    highest = np.array([37, 45, 37, 33, 37, 50, 47, 47, 65, 48, 49, 49])
    start = replenishment.Replenishment.start | {"steps": 0}
    plain_step = replenishment.Replenishment.step

    def step(self, state, action, rng):
        state["steps"] = (state["steps"] + 1) % (196 // replenishment.DEMANDS_A_STEP)
        return self.plain_step(state, action, rng)

    def review(self, seen):
        position = seen["spare"] + self.committed
        joins = 1 * (position <= self.lowest)
        return {"truck": int(seen["steps"] == 0), "joins": joins, "order": self.highest - position}

    def baselines(self):
        return {"periodic (s, S)": self.review}


class Stores(stores.Stores):
    def order_up_to(self, seen):
        """When the warehouse is short, the stores with the lowest positions are raised first."""
        own_level, level = {1: (330, 23), 2: (460, 22)}[self.case]
        position, warehouse = seen["stock"] + seen["due"].sum(2), seen["warehouse"][:, None]
        shared = (warehouse + position.sort().values.cumsum(1)) / torch.arange(1, 11)
        reached = shared.amin(1, keepdim=True).floor().clamp(max=level)
        ship, wants_more = (reached - position).relu(), (position <= reached) & (reached < level)
        ship += wants_more & (wants_more.cumsum(1) <= warehouse - ship.sum(1, keepdim=True))
        return {"ship": ship, "order": own_level - warehouse[:, 0] + ship.sum(1) - seen["coming"].sum(1)}

    def baselines(self):
        return {"order up to": self.order_up_to}


class Chain(chain.Chain):
    def clark_and_scarf(self) -> tuple[float, list[float]]:
        """The optimal cost, and the echelon levels from the top, by their recursion on a fine grid."""
        grid = np.arange(-100, 200, 0.02)
        chances = np.diff(stats.norm(5, 2).cdf(np.arange(0.01, 20, 0.02)), prepend=0)

        def after_demands(cost, periods):
            for _ in range(periods):
                cost = signal.fftconvolve(np.pad(cost, (len(chances) - 1, 0), "edge"), chances, "valid")
            return cost

        cost, levels = after_demands(np.maximum(grid, -self.penalty * grid), self.lead_time + 1), []
        for holding, lead_time in ((0.5, 3), (0.2, 4), (0.1, 2)):
            levels.append(grid[best := np.argmin(cost - holding * grid)])
            cost = after_demands(
                np.where(grid < levels[-1], cost, cost[best] + holding * (grid - levels[-1])), lead_time
            )
        return cost.min(), [grid[cost.argmin()], *levels[::-1]]

    def baselines(self):
        levels = torch.tensor(self.clark_and_scarf()[1], dtype=torch.float32)

        def echelon(seen):
            positions = torch.cat([seen["upstream"], seen["shop"][:, None]], 1) + seen["due"].sum(2)
            wanted = levels - positions.flip(1).cumsum(1).flip(1)
            return {"order": wanted[:, 0], "ship": wanted[:, 1:]}

        return {"optimal echelon stock": echelon}


class Bandit(bandit.Bandit):
    def baselines(self):
        return {"best fixed priority": lambda counts: np.ones(2)}


def bid_price_revenues(env: flights.Flights, paths: int) -> np.ndarray:
    """A request is accepted if its fare covers its seats' duals in an LP, which is solved five times."""
    rng, revenues = Generator(Stream()), np.zeros(paths)
    for path in range(paths):
        env.reset(state := {name: np.copy(part) for name, part in env.start.items()}, rng)
        for period in range(env.horizon):
            if period % (env.horizon // 5) == 0:
                bounds = [(0, demand) for demand in env.chances[period:].sum(axis=0)]
                prices = -optimize.linprog(
                    -env.fare, env.uses.T, state["seats"], bounds=bounds
                ).ineqlin.marginals
            env.restrict(state, mask := {"accept": np.ones(2, bool)})
            pays = env.fare[state["product"]] >= prices @ env.uses[state["product"]] - 1e-6
            revenues[path] += env.step(state, {"accept": int(pays and mask["accept"][1])}, rng)[0]
    return revenues
