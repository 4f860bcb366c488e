"""An environment runs from its table only where its steps are the table's."""

import random

import gymnasium
import pytest
from gymnasium import spaces, wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv
from walks import score

from pgtrain import gym
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.gym.toy_text import ToyText
from pgtrain.simulators.mdp import describe


class RichLake(FrozenLakeEnv):
    def step(self, action):
        state, reward, *rest = super().step(action)
        return state, 100 * reward, *rest


def lake():
    return gymnasium.make("FrozenLake8x8-v1")


class Meddling(gymnasium.Wrapper):
    """`change` takes this wrapper, the reward and the truncation, and gives new ones."""

    def __init__(self, change):
        super().__init__(lake())
        self.change, self.own = change, random.Random(0)

    def reset(self, **options):
        self.age = 0
        return super().reset(**options)

    def step(self, action):
        state, reward, ended, truncated, info = super().step(action)
        self.age += 1
        reward, truncated = self.change(self, reward, truncated)
        return state, reward, ended, truncated, info


CHANGES = [
    lambda it, r, cut: (r + (r and it.np_random.random() < 1e-6), cut),
    lambda it, r, cut: (r + (r and it.own.random() < 1e-6), cut),
    lambda it, r, cut: (r + (r and random.random() < 1e-6), cut),
    lambda it, r, cut: (r / 10 if it.age > 150 else r, cut),
    lambda it, r, cut: (r, cut or it.age >= 190),
    lambda it, r, cut: (r - cut, cut),
]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        *((lambda change=change: Meddling(change), "wrapper Meddling") for change in CHANGES),
        (lambda: wrappers.TransformReward(lake(), lambda r: 100 * r), "wrapper TransformReward"),
        (lambda: RichLake(map_name="8x8"), "subclass RichLake"),
    ],
)
def test_a_table_is_not_trusted_under_code_that_could_depart_from_it(make, cause, caplog):
    assert Evaluator(gym.make(make)).optimum() is None
    assert cause in caplog.text


def test_a_harmless_wrapper_keeps_the_table():
    assert gym.make(lambda: wrappers.TransformReward(lake(), float)).horizon == 200
    assert gym.make(lambda: Meddling(lambda it, r, cut: (r, cut))).horizon == 200


def test_a_trusted_table_is_still_tried_in_every_state():
    assert describe(gym.make(lambda: RichLake(map_name="8x8"), trust_table=True)).external
    assert gym.make(lambda: wrappers.TransformReward(lake(), float), trust_table=True).horizon == 200


def test_a_stored_run_keeps_its_table():
    assert ToyText(lambda: wrappers.TransformReward(lake(), float)).horizon == 200


class Coin(gymnasium.Env):
    """Its table says that a toss wins with chance 0.5."""

    observation_space, action_space = spaces.Discrete(2), spaces.Discrete(1)

    def __init__(self, chance=None):
        self.P = {state: {0: [(0.5, 1, 1.0, True), (0.5, 1, 0.0, True)]} for state in range(2)}
        self.chance = chance

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return 0, {}

    def step(self, action):
        if self.chance:
            return 1, float(self.np_random.random() < self.chance), True, False, {}
        entries = self.P[self.state][action]
        _, self.state, reward, ended = entries[self.np_random.choice(len(entries))]
        return self.state, reward, ended, False, {}


def test_a_class_of_its_own_runs_from_its_table_only_if_its_step_does():
    assert Evaluator(gym.make(Coin)).optimum() == 0.5
    assert score(gym.make(Coin, kwargs={"chance": 0.9})) == pytest.approx(0.9, abs=0.1)


def test_wrappers_that_only_look_on_keep_the_table_and_the_shortest_limit(caplog):
    env = gym.make(wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(lake(), 900)))
    assert (env.horizon, describe(env).compiles, caplog.text) == (200, True, "")
