"""Another simulator's episodes: paired seeds, a critic that sees their age, and wide bounds."""

import copy
import math

import call_centre
import clinic
import gymnasium
import numpy as np
import pytest
import torch
import warehouse
import wide_bounds
import workshop
from helpers import flat, learn, started
from pgtrain.models.mlp import MLP

import pgtrain
from pgtrain import gym
from pgtrain.estimators import PPO
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import describe
from pgtrain.tuning.narrowing import narrow_amounts, widest_good_range
from pgtrain.tuning.probe import Probe

AGED = {"robust": True, "critic_sees_age": True, "clock_steps": 12, "paths": 16, "window": 16, "epochs": 4}


class Rent(gymnasium.Env):
    """Each episode draws a rent and shows it, but not the day. A step pays that, noise, and its action."""

    observation_space, action_space = gymnasium.spaces.Box(-1, 1), gymnasium.spaces.Discrete(2)

    def __init__(self, noise=0.0, truncates=False):
        self.noise, self.truncates = noise, truncates

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rent, self.day = self.np_random.uniform(-1, 1, 1), 0
        return self.rent, {}

    def step(self, action):
        self.day += 1
        reward, ends = self.rent[0] + self.noise * self.np_random.normal() + 0.01 * action, self.day == 6
        return self.rent, reward, ends and not self.truncates, ends and self.truncates, {}


class Dial(gymnasium.Env):
    """One step, which costs each setting's distance from its best."""

    observation_space = gymnasium.spaces.Box(0, 1)

    def __init__(self, low, high, best):
        self.action_space, self.best = gymnasium.spaces.Box(np.float32(low), np.float32(high)), best

    def reset(self, *, seed=None, options=None):
        return np.zeros(1), {}

    def step(self, action):
        return np.zeros(1), -np.abs(action - self.best).sum(), True, False, {}


def narrowed(*arguments):
    env = gym.make(Dial(*arguments))
    narrow_amounts(describe(env), policy := as_policy(MLP(env.spaces), env.spaces), 0)
    return env, policy


@pytest.mark.parametrize("truncates", [False, True])
def test_a_critic_that_sees_the_age_learns_the_rent_that_is_left(truncates):
    env = gym.make(Rent(truncates=truncates))
    learner = learn(PPO(**AGED, critic_optimizer="soap"), env, MLP(env.spaces), 8000)
    values = learner.critic.at(np.array([[rent, age / 2 - 3] for age in (0, 3, 5) for rent in (0.5, -0.5)]))
    assert values[::2] - values[1::2] == pytest.approx([6, 3, 1], abs=0.4)


def test_partners_meet_the_same_noise_which_their_advantages_lose():
    env = gym.make(Rent(noise=5.0))
    learner = started(PPO(**AGED, gae=0.6, settling=1e-3, restart_steps=6), env, MLP(env.spaces))
    learner.updates = 1
    batch = learner.simulate()
    paid = batch.rewards - 0.01 * batch.actions[:-1, :, 0]
    assert paid[:, ::2] == pytest.approx(paid[:, 1::2])
    assert len(np.unique(paid.round(6))) == paid.size // 2
    assert (batch.actions[:, ::2] != batch.actions[:, 1::2]).any()
    assert learner.advantages(batch)[0].std() < 0.02
    assert learner._gae(paid) == pytest.approx(0.95)
    assert learner._gae(paid[:, np.arange(16).reshape(8, 2).T.ravel()]) < 0.7  # Strangers share nothing.


def test_only_another_simulators_timed_episodes_have_an_age():
    with pytest.raises(pgtrain.InputError, match=r"critic_sees_age needs algo\.clock_steps"):
        pgtrain.train(gym.make(Rent()), algo=PPO(robust=True, critic_sees_age=True))


def test_a_goal_pays_rarely_and_a_rent_does_not():
    assert [Probe(describe(gym.make(one)), 0).pays_rarely for one in ("Acrobot-v1", Rent())] == [True, False]


@pytest.mark.parametrize(
    ("means", "noise", "place"),
    [([-100, -60, -10, 0, -5], 1, 2), ([-100, -60, -10, 0, -5], 300, 0), ([0, -5, -9], 1, 0)],
)
def test_the_widest_range_with_most_of_a_clear_gain_is_taken(means, noise, place):
    draws = np.random.default_rng(0).normal(size=(len(means), 16))
    scores = np.c_[means] + noise * (draws - draws.mean(axis=1, keepdims=True))
    assert widest_good_range([*scores]) == place


@pytest.mark.parametrize(
    ("low", "high", "best", "centres", "radii"),
    [
        ([0, 0], [4096, 64], [100, 32], [512, 32], [512, 32]),
        ([-4096], [0], [-100], [-512], [512]),
        ([0], [4096], [3000], [2048], [2048]),
        ([0], [6], [0], [3], [3]),
    ],
)
def test_only_a_wide_range_whose_far_part_is_useless_is_narrowed(low, high, best, centres, radii):
    head = narrowed(low, high, best)[1].head
    assert (head.centre.tolist(), head.radius.tolist(), head.high.tolist()) == (centres, radii, high)


def test_both_engines_train_a_narrowed_policy_alike():
    env, policy = narrowed([0], [4096], [100])
    algo, ends = PPO(paths=8, window=8, warm_up=0, optimizer=None, max_updates=2, robust=True), []
    for engine in ("compiled", "autograd"):
        ends.append(flat(learn(algo, env, copy.deepcopy(policy), 1000, engine).policy))
    assert ends[0] == pytest.approx(ends[1], abs=1e-5)
    assert ends[0] != pytest.approx(flat(policy), abs=1e-4)


def test_a_run_resumes_and_loads_with_its_narrowed_range(cli, no_plots):
    keys = "env=gym", "env.id=wide_bounds:Store-v0", "logger=csv", "evaluation.steps=500"
    cli("train", *keys, "steps=512", "out=run")
    cli("train", "resume=run", keys[1], "steps=1024")
    policy = pgtrain.load_policy("run")
    assert policy.act(torch.tensor([0, 0, 0, 0, 0, 100, 50, 25, 1.0]), greedy=True) < 400


@pytest.mark.parametrize(
    ("model", "name", "rule"),
    [
        (warehouse, "Warehouse", lambda seen: 12 * (seen.sum(axis=1) < 14)),
        (
            clinic,
            "Clinic",
            lambda seen: np.c_[(seen + 1) / clinic.RATES, 0 * seen[:, 0] + 2.1].argmin(axis=1),
        ),
        (workshop, "Workshop", lambda seen: 1 * (seen[:, :3] > 3)),
        (call_centre, "CallCentre", lambda seen: np.minimum(seen[:, 0] // 2 + 2, 8).astype(int)),
    ],
)
def test_dynamic_programming_describes_the_simulation(model, name, rule):
    env, returns = gymnasium.make(f"{name}-v0", disable_env_checker=True), np.zeros(100)
    for seed in range(len(returns)):
        seen, ends = env.reset(seed=seed)[0], [False]
        while not any(ends):
            seen, reward, *ends, _ = env.step(rule(seen[None])[0])
            returns[seed] += reward
    error = 3 * returns.std() / math.sqrt(len(returns))
    assert (
        abs(returns.mean() - model.expected_return(rule)) < error < model.expected_return() - returns.mean()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("model", "name", "share"), [(wide_bounds, "Store", 1.0), (clinic, "Clinic", 1.03)])
def test_defaults_beat_the_rule_in_wide_bounds_and_come_near_the_optimum_on_simpy(model, name, share):
    policy = pgtrain.train(gym.make(f"{name}-v0")).policy
    assert model.expected_return(lambda seen: policy.act(seen).numpy()) >= share * model.expected_return()
