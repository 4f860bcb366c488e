"""Whether the optimum needs more than a policy sees: the hidden part of the state, or the time left.

That its actions depend on those proves nothing, since they may tie, or differ only where it never goes. So a
policy that sees less is built, and scored. Among the cases that it cannot tell apart, it takes the action
that is best on average over the optimum's visits. If that earns the optimum, nothing more is needed.
"""

import numpy as np

from pgtrain.env import Array
from pgtrain.exact import episodes
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.solvers import solver_for

ROUNDING, CUT_ERROR = 1e-9, 1e-4
UNVISITED = 1e-12
"""The weight of a state that the optimum never visits."""


def needs_the_state(model: Model, chosen: Array) -> bool:
    """`chosen` is the optimum's pair in each state, at the first step."""
    alike = _first_alike(model)
    if (alike == np.arange(model.size)).all():
        return False
    if model.mdp.objective.horizon:
        best, plan = episodes.optimise(model)
        returns = np.zeros(model.size)
        for visits, chosen in reversed([*zip(_visits_by_period(model, plan), plan, strict=True)]):
            worth = episodes.worth(model, returns)
            returns = worth[_best_for_all(model, alike, visits, worth, chosen)]
        return _falls_short(model, returns, best)
    solver = solver_for(model)
    try:
        best, visits, worth = solver.outlook(chosen)
        blind = model.weights_on(_best_for_all(model, alike, visits, worth, chosen))
        values = solver.by_state(blind)
    except OutOfReach:
        return True
    return _falls_short(model, values, best)


def needs_the_time(model: Model, plan: Array) -> bool:
    """`plan` is the optimum's pair by (period, state)."""
    if (plan == plan[0]).all():
        return False
    best, total = np.zeros(model.size), np.zeros(len(model.rewards))
    for visits, chosen in reversed([*zip(_visits_by_period(model, plan), plan, strict=True)]):
        worth = episodes.worth(model, best)
        best = worth[chosen]
        total += model.by_pair(visits + UNVISITED) * (worth - model.by_pair(best))
    return _falls_short(model, episodes.values(model, model.weights_on(model.best_pairs(total))), best)


def _first_alike(model: Model) -> Array:
    """For each state, the first that has its observation and its mask. One with no choice has no like."""
    rows, alike = np.flatnonzero(model.has_choice), np.arange(model.size)
    if len(rows):
        observations = (model.observations[rows] + 0.0).view(np.uint8)  # The sum makes −0 into 0.
        seen = np.hstack([observations, np.packbits(model.masks[rows].reshape(len(rows), -1), axis=1)])
        _, first, group = np.unique(seen.view(f"V{seen.shape[1]}")[:, 0], True, True)
        alike[rows] = rows[first[group]]
    return alike


def _visits_by_period(model: Model, plan: Array) -> list[Array]:
    periods = episodes.visits_by_period(model, map(model.weights_on, plan))
    return [visits[chosen] for visits, chosen in zip(periods, plan, strict=True)]


def _best_for_all(model: Model, alike: Array, visits: Array, worth: Array, chosen: Array) -> Array:
    """Each state's pair, of the action that is best for the states like it. The optimum's wins a tie."""
    shift = model.first_pair[alike] - model.first_pair[:-1]
    leads = worth - model.by_pair(worth[chosen])
    leads[chosen] = ROUNDING * np.abs(worth[chosen]) + np.finfo(float).eps
    shared = np.arange(len(worth)) + model.by_pair(shift)
    totals = np.bincount(shared, model.by_pair(visits + UNVISITED) * leads, len(worth))
    return np.asarray(model.best_pairs(totals)[alike] - shift)


def _falls_short(model: Model, values: Array, best: Array) -> bool:
    allowed = ROUNDING * (model.start @ np.abs(best))
    if model.cut:
        allowed += CUT_ERROR * model.cut.reward_size
    return bool(model.start @ (best - values) > allowed)
