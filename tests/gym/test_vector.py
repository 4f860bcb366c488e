import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain import InputError, gym
from pgtrain.estimators import PPO

pytestmark = pytest.mark.usefixtures("no_plots")
MODES = list(AutoresetMode)


class Coins(VectorEnv):
    """Naming the coin pays 1. An episode ends with chance ½ a step, or after three, so the best is 1.75."""

    single_observation_space, single_action_space = spaces.Discrete(2), spaces.Discrete(2)

    def __init__(self, mode=AutoresetMode.NEXT_STEP, num_envs=16):
        self.num_envs, self.metadata, self.mode = num_envs, {"autoreset_mode": mode}, mode
        self.ages, self.coins, self.over = np.zeros((3, num_envs), int)

    def toss(self, chosen):
        self.coins = np.where(chosen, self.np_random.integers(2, size=self.num_envs), self.coins)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        assert self.mode is AutoresetMode.DISABLED or not options
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        self.toss(chosen)
        self.ages[chosen] = self.over[chosen] = 0
        return self.coins, {}

    def step(self, actions):
        assert actions.shape == (self.num_envs,)
        assert self.mode is AutoresetMode.NEXT_STEP or not self.over.any()
        live, info = self.over == 0, {}
        rewards, self.ages = 1.0 * live * (actions == self.coins), live * (self.ages + 1)
        terminated, truncated = live & (self.np_random.random(self.num_envs) < 0.5), self.ages == 3
        self.over = 1 * (terminated | truncated)
        self.toss(True)
        if self.mode is AutoresetMode.SAME_STEP:
            info = {"final_obs": self.coins}
            self.ages, self.over = self.ages * (1 - self.over), 0 * self.over
        return self.coins, rewards, terminated, truncated, info


class Coin(gymnasium.Env):
    """The same, alone. Its mask allows only the right name, and a step lasts 2."""

    observation_space, action_space = spaces.Discrete(2), spaces.Discrete(2)

    def seen(self):
        self.coin = int(self.np_random.integers(2))
        return self.coin, {"action_mask": np.eye(2, dtype=np.int8)[self.coin], "duration": 2.0}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.age = 0
        return self.seen()

    def step(self, action):
        assert action == self.coin
        self.age += 1
        coin, info = self.seen()
        return coin, 1.0, self.np_random.random() < 0.5, self.age == 3, info


@pytest.mark.parametrize("mode", MODES)
def test_it_trains_as_a_batch_and_earns_the_exact_return_under_each_autoreset_mode(mode):
    algo = PPO(paths=24, window=16, epochs=2, step_size=0.02, warm_up=0)
    summary = pgtrain.train(gym.make(Coins(mode)), algo=algo, steps=5000, evaluation={"steps": 1e4}).summary
    assert abs(summary["recommended_objective"] - 1.75) < 2 * summary["recommended_ci95"] < 0.08


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("options", "value"), [({}, 1.75), ({"max_steps": 2}, 1.5), ({"objective": "average"}, 0.5)]
)
def test_masks_limits_and_durations_pass_through_gymnasiums_own(mode, options, value):
    env = gym.make(lambda: SyncVectorEnv([Coin] * 5, autoreset_mode=mode), **options)
    report = pgtrain.evaluate(env, Linear(env.spaces), steps=2000)
    assert abs(report["objective"] - value) <= 2 * report["ci95"] + 1e-9 < 0.15


def test_a_step_that_only_resets_takes_no_time():
    policy = Linear((env := gym.make(Coins, objective="average")).spaces)
    report = pgtrain.evaluate(env, policy, steps=2e4)
    assert abs(report["objective"] - 0.5) < 2 * report["ci95"] < 0.04


@pytest.mark.slow
def test_the_command_takes_a_registered_one_by_its_num_envs_and_resumes(cli):
    keys = "env=gym", "env.id=CartPole-v1", "env.kwargs.num_envs=16", "logger=csv", "evaluation.steps=500"
    assert "ppo on mlp" in cli("train", *keys, "steps=2e3", "out=run").out
    cli("train", "resume=run", "steps=4e3")
    assert int(pgtrain.load_policy("run").act(np.zeros(4))) in (0, 1)


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (Coins, {"max_steps": 2}, "resets only as a whole"),
        (SyncVectorEnv, {}, "give a function that makes"),
        (lambda: gymnasium.wrappers.vector.NormalizeReward(Coins()), {}, "running statistics"),
    ],
)
def test_what_it_cannot_do_is_refused(make, options, words):
    with pytest.raises(InputError, match=words):
        gym.make(make, **options)


def test_an_episode_is_never_cut_short_unasked(monkeypatch):
    monkeypatch.setattr("pgtrain.gym.vector.LONGEST_EPISODE", 2)
    with pytest.raises(InputError, match="has lasted 2 steps"):
        pgtrain.evaluate(env := gym.make(Coins), Linear(env.spaces), steps=500)
