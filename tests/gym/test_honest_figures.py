"""Environments whose memory, copies or random numbers could make a figure wrong."""

import random
import threading
from dataclasses import dataclass, field

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from helpers import learn
from pgtrain.models.linear import Linear
from walks import Walk, score

import pgtrain
from pgtrain import gym
from pgtrain.estimators import PPO
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe


class Days(Walk):
    day = -1

    def reset(self, seed=None, options=None):
        self.day += 1
        return super().reset()

    def pay(self, action):
        return self.day % 10 / 3


@pytest.mark.parametrize("source", [Days, Days()], ids=["class", "instance"])
def test_scenarios_in_turn_are_all_scored(source, caplog):
    assert score(gym.make(source)) == pytest.approx(4.5)
    assert "Days.day carries over" in caplog.text


@pytest.mark.parametrize("count", [2, 4, 25])
def test_a_cycle_of_any_short_length_is_scored_whole(count):
    class Cycle(Days):
        def reset(self, seed=None, options=None):
            self.day = (self.day + 1) % count
            return Walk.reset(self)

        def pay(self, action):
            return self.day / 3

    assert score(gym.make(Cycle)) == pytest.approx((count - 1) / 2)


class Seasons(Days):
    def pay(self, action):
        return self.day % 365 // 200


class Worn(Walk):
    wear = 0.0

    def pay(self, action):
        self.wear += 1 / 1024
        return float(self.wear <= 150 / 1024)


def curriculum(steps):
    class Curriculum(Walk):
        total = 0

        def pay(self, action):
            self.total += 1
            return float(self.total < steps)

    return Curriculum


class Seen(Walk):
    def look(self):
        return np.float32([self.age])


class Centred(gymnasium.ObservationWrapper):
    def __init__(self):
        super().__init__(Seen())
        self.statistics = wrappers.utils.RunningMeanStd(shape=(1,))

    def observation(self, observation):
        self.statistics.update(observation[None])
        return observation - self.statistics.mean


class ScaledByTheLargest(Seen):
    largest = 0.0

    def pay(self, action):
        self.largest = max(self.largest, paid := self.np_random.random())
        return paid / self.largest


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (ScaledByTheLargest, "running statistics"),
        (Seasons, "Seasons.day carries over.*Draw a scenario from self.np_random"),
        (Worn, "Worn.wear carries over"),
        (curriculum(5000), "Curriculum.total carries over"),
        (curriculum(1_000_000), "Curriculum.total carries over"),
        (Centred, "remove any wrapper with running statistics"),
        (lambda: wrappers.NormalizeObservation(Seen()), "NormalizeObservation keeps running statistics"),
        (lambda: wrappers.NormalizeReward(Seen()), "NormalizeReward keeps running statistics"),
    ],
)
def test_a_memory_that_no_score_covers_is_refused(make, words):
    with pytest.raises(pgtrain.InputError, match=words):
        gym.make(make)


def test_frozen_statistics_and_a_count_of_episodes_are_no_fault():
    made = wrappers.NormalizeReward(inner := wrappers.NormalizeObservation(Seen()))
    made.update_running_mean = inner.update_running_mean = False
    made.return_rms.var = np.float64(4)
    assert score(gym.make(made)) == pytest.approx(3)
    assert score(gym.make(type("Counts", (Days,), {"pay": Walk.pay}))) == 6


class SharedAge(Walk):
    clock = np.zeros(1)
    age = property(lambda self: self.clock[0], lambda self, age: self.clock.fill(age))


class Single(Walk):
    is_open = False

    def __init__(self):
        assert not Single.is_open
        Single.is_open = True

    def close(self):
        Single.is_open = False


def locked():
    made = Walk()
    made.lock = threading.Lock()
    return made


def paid_by_closure():
    made = Walk()
    return wrappers.TransformReward(made, lambda _: made.age)


@pytest.mark.parametrize(
    ("source", "most_paths"),
    [
        (Walk, None),
        (Walk(), None),
        (lambda one=Walk(): one, None),  # noqa: B008
        (lambda one=Walk(): gymnasium.Wrapper(one), None),  # noqa: B008
        (locked(), 1),
        (paid_by_closure(), None),
        (SharedAge, 1),
        (Single, 1),
    ],
)
def test_paths_never_disturb_each_other(source, most_paths, caplog):
    env = gym.make(source)
    assert (env.most_paths(), score(env)) == (most_paths, 6)
    assert ("algo.paths=1" in caplog.text) if most_paths else not caplog.text
    mdp, policy = describe(env), Linear(env.spaces)
    assert PolicyRunner(policy, simulator_of(mdp, 3, 0, 0)).run(9).rewards.tolist() == [6, 6, 6]


@pytest.mark.slow
def test_one_instance_trains():
    made = locked()
    made.pay = lambda action: float(action == 2)
    env = gym.make(made)
    policy = Linear(env.spaces)
    learn(PPO(paths=1, window=64), env, policy, 400)
    assert int(policy.act(0.0, greedy=True)) == 2


@pytest.mark.parametrize("draw", [random.random, np.random.normal, lambda: float(torch.rand(()))])
def test_one_seed_fixes_global_random_numbers_and_leaves_the_programs_alone(draw, caplog):
    class Noisy(Walk):
        def pay(self, action):
            return draw()

    env, results = gym.make(Noisy), []
    mdp, policy = describe(env), Linear(env.spaces)
    for own, seed in ((1, 0), (2, 0), (1, 1)):
        for seeder in (random.seed, np.random.seed, torch.manual_seed):
            seeder(own)
        rewards = PolicyRunner(policy, simulator_of(mdp, 4, seed, 0)).run(3).rewards
        results.append((set(rewards), draw()))
    (first, after), (second, _), (third, after_third) = results
    assert first == second != third
    assert (len(first), after, caplog.text) == (4, after_third, "")


def test_an_action_space_past_the_limit_is_refused_at_once():
    with pytest.raises(pgtrain.InputError, match=r"action space.*10,000,000,000"):
        gym.make(type("Huge", (Walk,), {"action_space": spaces.Discrete(10**10)}))


class Wearing(gymnasium.Env):
    """Each whole episode of 200 steps adds wear, which reset leaves."""

    action_space = observation_space = spaces.Discrete(2)
    wear = 0

    def reset(self, seed=None, options=None):
        self.age = 0
        return 0, {}

    def step(self, action):
        self.age += 1
        self.wear += self.age == 200
        return 0, 0.9**self.wear, self.age == 200, False, {}


def test_wear_that_comes_only_at_an_episodes_end_is_refused():
    with pytest.raises(pgtrain.InputError, match="later episodes differ"):
        gym.make(Wearing)


@dataclass
class Logged(Walk):
    episode: int = -1
    history: list = field(default_factory=list)

    def reset(self, seed=None, options=None):
        self.episode += 1
        self.history.append([])
        return super().reset()

    def pay(self, action):
        self.history[self.episode].append(action)
        return 1


def test_a_log_by_the_episodes_number_is_no_fault():
    assert score(gym.make(Logged)) == 3


class Terrain(Walk):
    """A fixed map, a start that is drawn, and a cost for each action."""

    def reset(self, seed=None, options=None):
        gymnasium.Env.reset(self, seed=seed)
        self.slopes, self.place = np.random.default_rng(7).random(9), self.np_random.uniform(0, 9)
        return super().reset()

    def look(self):
        return self.place

    def pay(self, action):
        return -action


def test_a_fixed_map_with_a_random_start_is_no_fault():
    assert score(gym.make(Terrain)) == pytest.approx(-3, abs=0.5)
