"""What the tests of claimed optima share."""

from pgtrain.exact.enumeration import finite_model
from pgtrain.exact.objective import proven_optimum


def best_of(env, max_states=100_000):
    return proven_optimum(finite_model(env, max_states)).value


def named(kind):
    return f"env._target_={kind.__module__}.{kind.__name__}"
