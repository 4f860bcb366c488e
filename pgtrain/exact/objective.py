"""A model's objective, whatever its kind: for one policy, and at best."""

from dataclasses import replace
from typing import cast

import numpy as np

from pgtrain.abilities import Unbounded
from pgtrain.env import Array, Rule
from pgtrain.exact import average, episodes
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.policy import Policy

MOST_MASS_AT_CUT = 1e-4


def objective(model: Model, weights: Array) -> float:
    """The objective of the policy that takes each pair with chance `weights`."""
    values = episodes.values(model, weights) if model.mdp.episodic else average.evaluate(model, weights).gain
    return float(model.start @ values)


def objective_of(model: Model, policy: Policy | Rule, greedy: bool = False) -> float:
    if isinstance(policy, Rule) or policy.periods == 1 or not (model.mdp.episodic and model.mdp.horizon):
        return objective(model.priced_by(policy), model.weights_of(policy, greedy))
    returns, present = np.zeros(model.size), policy.step
    for step in reversed(range(model.mdp.horizon)):
        policy.step = step
        returns = model.mix(model.weights_of(policy, greedy)) @ episodes.worth(model, returns)
    policy.step = present
    return float(model.start @ returns)


def mass_at_cut(model: Model, weights: Array) -> float:
    """The share of time in which a cut-off model, under this policy, departs from the one it stands for."""
    at_cut = cast(Unbounded, model.mdp.env).at_cut(model.states[model.owner], model.actions)
    return max(objective(replace(model, rewards=at_cut * model.durations), weights), 0.0)


def solve(model: Model) -> tuple[float, Array]:
    """The optimum, and the pair that an optimal policy takes, by (period, state)."""
    if model.mdp.episodic:
        returns, chosen = episodes.optimise(model)
        return float(model.start @ returns), chosen
    values, chosen = average.optimise(model)
    return float(model.start @ values.gain), chosen[None]


def optimum(model: Model) -> float:
    return solve(model)[0]


def solve_uncut(model: Model) -> tuple[float, Array, float | None]:
    """`solve`, and the mass at the cut if there is one. An optimum that leans on the cut is refused."""
    best, chosen = solve(model)
    mass = mass_at_cut(model, model.weights_on(chosen[0])) if model.is_cut_off else None
    if mass is not None and mass > MOST_MASS_AT_CUT:
        raise OutOfReach(
            f"The best policy of the cut-off model spends {mass:.2%} of its time at the cut, so it is not "
            "that of the real one: set a larger cut yourself, with one of the env.max_ keys."
        )
    return best, chosen, mass
