"""A model's objective, whatever its kind: for one policy, and at best."""

from pgtrain.env import Array
from pgtrain.exact import average
from pgtrain.exact.model import Model


def objective(model: Model, weights: Array) -> float:
    """The objective of the policy that takes each pair with chance `weights`."""
    return float(model.start @ average.evaluate(model, weights).gain)


def optimum(model: Model) -> float:
    values, _ = average.optimise(model)
    return float(model.start @ values.gain)
