"""A model's objective, whatever its kind: for one policy, and at best."""

from dataclasses import replace

from pgtrain.env import Array
from pgtrain.exact import average, episodes
from pgtrain.exact.model import Model


def objective(model: Model, weights: Array) -> float:
    """The objective of the policy that takes each pair with chance `weights`."""
    values = episodes.values(model, weights) if model.env.episodic else average.evaluate(model, weights).gain
    return float(model.start @ values)


def mass_at_cut(model: Model, weights: Array) -> float:
    """The share of time in which a cut-off model, under this policy, departs from the one it stands for."""
    at_cut = model.env.at_cut(model.states[model.owner], model.actions)
    return max(objective(replace(model, rewards=at_cut * model.durations), weights), 0.0)


def solve(model: Model) -> tuple[float, Array]:
    """The optimum, and the pair that an optimal policy takes in each state."""
    if model.env.episodic:
        returns, chosen = episodes.optimise(model)
        return float(model.start @ returns), chosen
    values, chosen = average.optimise(model)
    return float(model.start @ values.gain), chosen


def optimum(model: Model) -> float:
    return solve(model)[0]
