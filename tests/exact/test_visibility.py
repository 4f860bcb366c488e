"""The optimum is only a bound where it needs more than a policy sees."""

from dataclasses import dataclass

import pytest

import pgtrain
from pgtrain.exact.enumeration import finite_model
from pgtrain.exact.objective import proven_optimum, sees_more


@dataclass
class Tiger(pgtrain.Env):
    """Listen, or open a door. The policy sees the balance of what it heard, and not where the tiger is."""

    bite: float = 100.0
    episodic: bool = False
    horizon: int | None = None
    discount: float = 1.0

    start, choices = (0, 0), 3

    def observe(self, state, observation):
        observation[:] = state[0], 0

    def step(self, state, action, rng):
        if action[0] == 2:
            heard = state[1] if rng.random() < 0.85 else 1 - state[1]
            state[0] = min(max(state[0] + 2 * heard - 1, -3), 3)
            return -1.0, 1, False
        reward = -self.bite if action[0] == state[1] else 10.0
        state[:] = 0, rng.integers(2)
        return reward, 1, False


def needs(env):
    model = finite_model(env, 1000)
    return sees_more(model, proven_optimum(model).plan)


@pytest.mark.parametrize("kind", [{}, {"discount": 0.9}, {"episodic": True, "horizon": 5}], ids=str)
def test_a_hidden_entry_makes_the_optimum_a_bound_only_if_it_matters(kind):
    assert needs(Tiger(**kind)) == ["the whole state"]
    assert needs(Tiger(bite=-10.0, **kind)) == []


@dataclass
class Harvest(pgtrain.Env):
    """A crop grows until it is cut, which is best done at the last step."""

    has_clock: bool

    start, choices, episodic, horizon = (0, 0), 2, True, 6

    def step(self, state, action, rng):
        state[0] = min(state[0] + rng.integers(2), 9)
        state[1] = min(state[1] + self.has_clock, 9)
        return 1.0 * state[0] * action[0], 1, action[0] == 1


def test_the_time_left_is_needed_only_if_the_state_lacks_it():
    assert needs(Harvest(has_clock=False)) == ["the time left"]
    assert needs(Harvest(has_clock=True)) == []
