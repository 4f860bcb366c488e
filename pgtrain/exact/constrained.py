"""The optimum under limits on KPIs: a linear program over occupation measures, by column generation.

Each column is a deterministic policy, with its objective J and its slack g in each limit. HiGHS solves

    maximise Σ α J   subject to   Σ α g ≥ 0,  Σ α = 1,  α ≥ 0

and dynamic programming adds the best policy under the prices that this gives, until that gains nothing
(Dantzig and Wolfe, 1960). The same mixture of the columns' occupation measures is one policy that randomises.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.exact import episodes
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.solvers import solver_for

MOST_COLUMNS, TOLERANCE = 300, 1e-9


@dataclass(frozen=True)
class Mixture:
    value: float
    error: float
    plan: Array
    """The best of its deterministic policies that meets the limits, or else the one with the most weight."""
    weights: Array
    """The chance of each pair, by (period, pair)."""
    prices: list[float]
    """What the objective loses, for each unit by which a limit is tightened."""


class _Program:
    def __init__(self, model: Model) -> None:
        self.model, self.solver, self.kpis = model, solver_for(model), model.mdp.kpis
        self.plans, self.values, self.totals = list[Array](), list[float](), list[Array]()
        self.add(model)

    def add(self, priced: Model) -> None:
        self.plans.append(plan := solver_for(priced).optimise()[1])
        rates = self.solver.pair_rates(map(self.model.weights_on, plan))
        self.values.append(float(rates @ self.model.rewards))
        self.totals.append(self.model.kpi_totals(rates))

    @property
    def slacks(self) -> Array:
        """By (limit, column)."""
        return np.asarray(self.kpis.slacks @ np.transpose(self.totals))

    def solve(self, seeks_feasibility: bool) -> tuple[Any, float]:
        """The result, and how much more any policy could add. The first phase minimises the misses."""
        from scipy.optimize import linprog  # Few runs need it.

        worth, limits = float(not seeks_feasibility), len(self.kpis.limits)
        while len(self.plans) < MOST_COLUMNS:
            result = linprog(
                np.append(-worth * np.array(self.values), np.ones(limits)),
                A_ub=-np.hstack([self.slacks, np.eye(limits)]),
                b_ub=np.zeros(limits),
                A_eq=[[1.0] * len(self.plans) + [0.0] * limits],
                b_eq=[1.0],
                bounds=[(0, None)] * len(self.plans) + [(0, None if seeks_feasibility else 0)] * limits,
            )
            if not result.success:
                break
            if seeks_feasibility and result.fun <= TOLERANCE:
                return result, 0.0
            prices = -result.ineqlin.marginals @ self.kpis.slacks
            self.add(replace(self.model, rewards=worth * self.model.rewards).with_prices(prices))
            gain = worth * self.values[-1] + prices @ self.totals[-1] + result.fun
            if gain <= TOLERANCE * max(abs(result.fun), worth * np.abs(self.values).max(), TOLERANCE):
                return result, max(gain, 0.0)
        raise OutOfReach("The linear program for the limits did not settle: loosen one a little.")

    def occupation(self, plan: Array) -> Array:
        """By (period, pair)."""
        periods = map(self.model.weights_on, plan)
        if not self.model.mdp.objective.horizon:
            return self.solver.pair_rates(periods)[None]
        return np.array([*episodes.visits_by_period(self.model, periods)])


def best_mixture(model: Model) -> Mixture:
    kpis, name = model.mdp.kpis, model.mdp.name
    if model.cut:
        raise OutOfReach(f"{name} has limits, and no bound on its states: give the states a bound.")
    program = _Program(model)
    if (closest := program.solve(seeks_feasibility=True)[0]).fun > TOLERANCE:
        limits = [
            str(limit) for limit, price in zip(kpis.limits, closest.ineqlin.marginals, strict=True) if price
        ]
        raise OutOfReach(f"No policy of {name} meets {' and '.join(limits)}: loosen that.")
    result, error = program.solve(seeks_feasibility=False)
    shares = result.x[: -len(kpis.limits)]
    used = np.flatnonzero(shares > 0).tolist()
    measure = sum(shares[column] * program.occupation(program.plans[column]) for column in used)
    visits = np.add.reduceat(measure, model.first_pair[:-1], axis=1)[:, model.owner]
    elsewhere = np.array([*map(model.weights_on, program.plans[-1])])
    totals, is_met = shares @ program.totals[: len(shares)], (program.slacks >= 0).all(axis=0)
    best = np.where(is_met, program.values, -np.inf).argmax() if is_met.any() else shares.argmax()
    return Mixture(
        value=-result.fun,
        error=error + TOLERANCE * abs(result.fun),
        plan=program.plans[best],
        weights=np.divide(measure, visits, out=elsewhere, where=visits > 0),
        prices=[
            float(abs(price) * totals[kpis.places[limit.name][1]])
            for limit, price in zip(kpis.limits, result.ineqlin.marginals, strict=True)
        ],
    )
