"""Arrays with the action on any axis."""

import numpy as np
import pytest
from scipy import io

from pgtrain import InputError
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.tables import TableModel

SIZE = 30
CAPITAL = np.linspace(0.05, 0.5, SIZE)
EATEN = CAPITAL[:, None] ** 0.65 - CAPITAL
UTILITY = np.where(EATEN > 0, np.log(np.maximum(EATEN, 1e-300)), -np.inf)
GROWTH = np.broadcast_to(np.eye(SIZE), (SIZE, SIZE, SIZE))
HELD, SPENT = np.indices((SIZE, SIZE))
SPENDING = np.where(SPENT <= HELD, np.sqrt(SPENT), -np.inf)
SAVINGS = np.eye(SIZE)[np.minimum(np.maximum(HELD - SPENT, 0) + 3, SIZE - 1)]
MODELS = {  # As (states, actions, next states).
    "growth": (GROWTH, UTILITY),
    "with shocks": (0.8 * GROWTH + 0.2 / SIZE, UTILITY),
    "forbidden pairs have zeros": (GROWTH * (EATEN > 0)[..., None], UTILITY),
    "forbidden pairs stay": (np.where((EATEN > 0)[..., None], GROWTH, GROWTH.swapaxes(0, 1)), UTILITY),
    "savings": (SAVINGS, SPENDING),
    "savings with zeros": (SAVINGS * (SPENT <= HELD)[..., None], SPENDING),
}


def by_value_iteration(chances, rewards):
    value = np.zeros(len(rewards))
    for _ in range(600):
        value = (rewards + 0.95 * chances @ value).max(axis=1)
    return pytest.approx(value[0])


def optimum(path, **keys):
    return Evaluator(TableModel(path, 0.95, **keys)).optimum()


@pytest.mark.parametrize("name", MODELS)
def test_a_cube_in_another_order_is_refused_until_that_is_named(name):
    chances, rewards = MODELS[name]
    np.savez("other.npz", P=chances, R=rewards)
    np.savez("usual.npz", P=chances.swapaxes(0, 1), R=rewards)
    with pytest.raises(InputError, match=r"\(states, actions, next states\), give env.action_axis=1"):
        TableModel("other.npz", 0.95)
    assert optimum("other.npz", action_axis=1) == optimum("usual.npz") == by_value_iteration(chances, rewards)


def test_a_cube_whose_rows_sum_to_1_only_in_another_order():
    chances = np.random.default_rng(0).dirichlet(np.ones(3), (3, 3))
    np.savez("m.npz", P=np.moveaxis(chances, 0, 2), R=np.eye(3))
    with pytest.raises(InputError, match=r"do not sum to 1.*action_axis=2"):
        TableModel("m.npz")


@pytest.mark.parametrize("axis", range(3))
def test_the_shape_tells_the_order(axis):
    rng = np.random.default_rng(axis)
    chances, rewards = rng.dirichlet(np.ones(4), (4, 2)), rng.normal(size=(4, 2, 4))
    arrays = {"P": np.moveaxis(chances, 1, axis), "R": np.moveaxis(rewards, 1, axis)}
    np.savez("m.npz", **arrays)
    io.savemat("m.mat", arrays)
    assert (
        optimum("m.npz") == optimum("m.mat") == by_value_iteration(chances, (chances * rewards).sum(axis=2))
    )


def test_a_discount_in_the_file_is_not_passed_over():
    np.savez("m.npz", P=[[[1.0]]], R=[1.0], gamma=0.95)
    with pytest.raises(InputError, match=r"holds gamma.*give env.discount"):
        TableModel("m.npz")
    assert optimum("m.npz") == pytest.approx(20)
