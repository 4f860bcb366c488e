"""Environments whose wrappers, memory, masks or random numbers could make a figure wrong."""

import random
import threading

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv
from helpers import learn
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain import gym
from pgtrain.estimators import PPO
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.gym.toy_text import ToyText
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe


def score(env):
    return Evaluator(env).score(as_policy(Linear(env.spaces), env.spaces)).value


class Walk(gymnasium.Env):
    """It pays 1, 2 and 3, and shows its age as a scalar."""

    observation_space, action_space = spaces.Box(0, 9, (1,)), spaces.Discrete(3)

    def reset(self, seed=None, options=None):
        self.age = 0
        return self.look(), {}

    def look(self):
        return self.age

    def pay(self, action):
        return self.age

    def step(self, action):
        self.age += 1
        return self.look(), self.pay(action), self.age >= 3, False, {}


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


class Forbids(Walk):
    def pay(self, action):
        return 100 * (action == 1)


class ByMethod(Forbids):
    def action_masks(self):
        return [True, False, True]


class InObservation(Forbids):
    observation_space = spaces.Dict(a=Walk.observation_space, action_mask=spaces.MultiBinary(3))

    def look(self):
        return {"a": np.float32([self.age]), "action_mask": np.int8([1, 0, 1])}


@pytest.mark.parametrize("make", [ByMethod, lambda: wrappers.TimeLimit(ByMethod(), 9), InObservation])
def test_masks_by_method_or_in_the_observation(make):
    assert score(gym.make(make)) == 0


def test_a_policy_finds_the_mask_in_its_observation():
    policy = Linear(gym.make(InObservation).spaces)
    seen = [{"a": [0], "action_mask": mask} for mask in ([1, 0, 1], [0, 1, 0], [0, 0, 0])]
    assert policy.probs(seen).numpy() == pytest.approx(np.array([[0.5, 0, 0.5], [0, 1, 0], [1 / 3] * 3]))
    with pytest.raises(pgtrain.InputError, match="trained with masks"):
        Linear(gym.make(ByMethod).spaces).act(0.0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.FlattenObservation(InObservation()),
        lambda: wrappers.TransformAction(ByMethod(), lambda action: (action + 1) % 3, None),
    ],
)
def test_a_mask_that_cannot_be_used_is_named(make, caplog):
    assert not gym.make(make).spaces.masked
    assert "no mask is used" in caplog.text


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


def test_a_mask_that_comes_late_is_used():
    class Late(Walk):
        def step(self, action):
            *rest, _ = super().step(action)
            return *rest, {"action_mask": np.array([1, 0, 0], np.int8)} if self.age == 2 else {}

        def pay(self, action):
            return action * (self.age == 3)

    assert score(gym.make(Late)) == 0


def test_a_mask_that_comes_too_late_to_be_found_is_refused():
    class Later(Walk):
        def step(self, action):
            self.age += 1
            return 0, 0, self.age > 120, False, {"action_mask": [1, 0, 0]} if self.age == 110 else {}

    with pytest.raises(pgtrain.InputError, match="give it in the info of reset too"):
        score(gym.make(Later))


def test_a_mask_under_another_name_is_named(caplog):
    gym.make(type("Legal", (Walk,), {"valid_action_mask": lambda self: [1, 1, 0]}))
    assert "no mask is used, though Legal has valid_action_mask" in caplog.text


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
