"""A model's objective, whatever its kind: for one policy, and at best."""

from dataclasses import replace

import numpy as np

from pgtrain.env import Array, Env, Rule
from pgtrain.exact import average, episodes
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.policy import Policy

MOST_MASS_AT_CUT = 1e-4


def objective(model: Model, weights: Array) -> float:
    """The objective of the policy that takes each pair with chance `weights`."""
    values = episodes.values(model, weights) if model.env.episodic else average.evaluate(model, weights).gain
    return float(model.start @ values)


def objective_of(model: Model, policy: Policy | Rule, greedy: bool = False) -> float:
    if isinstance(policy, Rule) or policy.periods == 1 or not (model.env.episodic and model.env.horizon):
        return objective(model.priced_by(policy), model.weights_of(policy, greedy))
    returns, present = np.zeros(model.size), policy.step
    for step in reversed(range(model.env.horizon)):
        policy.step = step
        returns = model.mix(model.weights_of(policy, greedy)) @ episodes.worth(model, returns)
    policy.step = present
    return float(model.start @ returns)


def mass_at_cut(model: Model, weights: Array) -> float:
    """The share of time in which a cut-off model, under this policy, departs from the one it stands for."""
    at_cut = model.env.at_cut(model.states[model.owner], model.actions)
    return max(objective(replace(model, rewards=at_cut * model.durations), weights), 0.0)


def solve(model: Model) -> tuple[float, Array]:
    """The optimum, and the pair that an optimal policy takes, by (period, state)."""
    if model.env.episodic:
        returns, chosen = episodes.optimise(model)
        return float(model.start @ returns), chosen
    values, chosen = average.optimise(model)
    return float(model.start @ values.gain), chosen[None]


def optimum(model: Model) -> float:
    return solve(model)[0]


def solve_for(env: Env, model: Model) -> tuple[float, Array, float | None]:
    """`solve`, and the mass at the cut if the model only stands in for `env`. It must not lean on the cut."""
    best, chosen = solve(model)
    mass = None if model.env is env else mass_at_cut(model, model.weights_on(chosen[0]))
    if mass is not None and mass > MOST_MASS_AT_CUT:
        raise OutOfReach(
            f"The best policy of the cut-off model spends {mass:.2%} of its time at the cut, so it is not "
            "that of the real one: set a larger cut yourself, with one of the env.max_ keys."
        )
    return best, chosen, mass
