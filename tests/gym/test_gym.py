"""Gymnasium environments in pgtrain, and pgtrain's in Gymnasium."""

import copy
import statistics
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from helpers import errors_from, flat, learn, learn_as_configured, recorded_directions, summary_of
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP

import pgtrain
import pgtrain.gym
from pgtrain import gym
from pgtrain.estimators import PPO, SF2, Online, Reinforce
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.rollout import torch_rollout
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.storage import checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")

BOX = spaces.Box(-1, 1, (2,))


class Probe(gymnasium.Env):
    """Random observations and masks. It fails on any action that Gymnasium's definitions rule out.

    An episode terminates after `length` steps or, if that is negative, is truncated.
    """

    def __init__(self, observations=BOX, actions=None, masks=None, pay=lambda action: 0.0, length=3):
        self.observation_space = copy.deepcopy(observations)
        self.action_space = actions or spaces.Discrete(2)
        self.masks, self.pay, self.length = masks, pay, length

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        self.age = 0
        return self.look()

    def look(self):
        return self.observation_space.sample(), {} if self.masks is None else {"action_mask": self.masks}

    def step(self, action):
        assert self.action_space.contains(action), action
        self.age += 1
        observation, info = self.look()
        return observation, self.pay(action), self.age == self.length, self.age == -self.length, info


def rolled(env, steps=12):
    policy = as_policy(MLP(env.spaces), env.spaces)
    return torch_rollout(policy, simulator_of(describe(env), 4, 0, 0), steps).run(steps), policy


def reloaded(policy, env):
    checkpoint.write(Path("saved.ckpt"), checkpoint.contents(policy, env))
    return pgtrain.load_policy("saved.ckpt")


@pytest.mark.parametrize(
    "space",
    [
        spaces.Box(0, 255, (2, 3), np.uint8),
        spaces.Box(-1, 1, ()),
        spaces.Discrete(3, start=-1),
        spaces.MultiDiscrete([[2, 3], [4, 2]], start=[[1, 0], [-2, 0]]),
        spaces.MultiBinary([2, 2]),
        spaces.Tuple([spaces.Discrete(2), BOX]),
        spaces.Dict(z=spaces.Discrete(3, start=5), a=spaces.Tuple([BOX, spaces.MultiBinary(2)])),
        spaces.OneOf([spaces.Discrete(2), BOX]),
        spaces.Text(3, charset="abc"),
    ],
    ids=lambda space: type(space).__name__,
)
def test_a_policy_takes_observations_as_gymnasium_gives_them(space):
    env = gym.make(lambda: Probe(space))
    _, policy = rolled(env)
    space.seed(0)
    policy, samples = reloaded(policy, env), [space.sample() for _ in range(5)]
    assert policy.act(samples[0]).shape == ()
    assert policy.probs(samples).shape == (5, 2)
    if not isinstance(space, spaces.OneOf | spaces.Text):
        features = torch.cat([policy.features(policy._checked(item, None)[0]) for item in samples])
        assert features.numpy() == pytest.approx(np.array([spaces.flatten(space, item) for item in samples]))


@pytest.mark.parametrize(
    "space",
    [
        spaces.Discrete(3, start=-1),
        spaces.MultiDiscrete([[2, 3], [4, 2]], start=[[1, 0], [-2, 0]]),
        spaces.MultiBinary(3),
        spaces.Box(np.float32([[0, -np.inf, 2]]), np.float32([[0.1, np.inf, np.inf]])),
        spaces.Box(0, 3, (2,), np.int64),
    ],
    ids=lambda space: type(space).__name__,
)
def test_actions_lie_in_their_space_in_training_and_after(space):
    env = gym.make(lambda: Probe(actions=space))
    policy = reloaded(rolled(env)[1], env)
    actions = policy.act(np.zeros((200, 2))).numpy()
    assert all(space.contains(action) for action in actions)
    assert len(np.unique(actions, axis=0)) > 2


def test_masks_come_from_info():
    masks = (np.int8([0, 1]), np.int8([1, 0, 1]))
    env = gym.make(lambda: Probe(actions=spaces.MultiDiscrete([2, 3]), masks=masks))
    batch, policy = rolled(env)
    for actions in (batch.actions[:-1].reshape(-1, 2), policy.act(np.zeros((50, 2)), masks).numpy()):
        assert set(map(tuple, actions)) == {(1, 0), (1, 2)}
    with pytest.raises(pgtrain.InputError, match="trained with masks"):
        policy.act([0, 0])


@pytest.mark.parametrize(
    ("length", "limit", "cut"), [(3, None, False), (-3, None, True), (9, 3, True), (3, 3, False)]
)
def test_truncation_is_told_from_termination(length, limit, cut):
    batch, _ = rolled(gym.make(lambda: Probe(length=length), max_steps=limit), steps=6)
    assert batch.ended[:, 0].tolist() == [False, False, True] * 2
    assert batch.cut[:, 0].tolist() == [False, False, cut] * 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"observations": spaces.Dict(a=spaces.Sequence(BOX))},
            "Sequence observation space is not supported",
        ),
        ({"actions": spaces.Tuple([BOX])}, "Tuple action space is not supported"),
    ],
)
def test_other_spaces_are_refused_by_name(options, words):
    with pytest.raises(pgtrain.InputError, match=words):
        gym.make(lambda: Probe(**options))


@pytest.mark.parametrize(
    "algo", [Reinforce(baseline=False, episodes=100), Online(adaptive=False, paths=10, window=10)]
)
def test_the_gaussian_score_gives_the_true_gradient(algo):
    """With reward −(a − 1)², mean m and deviation s, the objective is −(m − 1)² − s²."""
    env = gym.make(
        lambda: Probe(
            spaces.Box(0, 0, (1,)), spaces.Box(-np.inf, np.inf), pay=lambda a: -((a[0] - 1) ** 2), length=1
        )
    )
    directions = recorded_directions(algo, env, as_policy(Linear(env.spaces), env.spaces), 60)
    directions /= 100 if isinstance(algo, Online) else 1
    assert errors_from(directions, [-2 * 0.6**2, 0, 2]) < 3.5 < errors_from(directions, [0, 0, 2])


@pytest.mark.parametrize("algo", [PPO(window=16), SF2(directions=8)], ids=["ppo", "sf2"])
def test_a_gaussian_policy_learns_and_one_seed_gives_one_run(algo):
    env = gym.make(lambda: Probe(actions=spaces.Box(0, 10), pay=lambda a: -abs(a[0] - 7)))
    policies = [as_policy(Linear(env.spaces), env.spaces) for _ in range(2)]
    for policy in policies:
        learn(algo, env, policy, 2000)
    assert float(policies[0].act([0, 0], greedy=True)[0]) == pytest.approx(7, abs=0.7)
    assert np.array_equal(*map(flat, policies))


def test_toy_text_has_exact_figures_that_its_own_episodes_bear_out():
    table, stepped = (gym.make("FrozenLake-v1", use_table=choice) for choice in (True, False))
    policy = Linear(table.spaces, init="random")
    policy.start_from([0.0, 1.0, 1.0, -1.0])
    exact, simulated = Evaluator(table).score(policy), Evaluator(stepped, steps=3e4).score(policy)
    assert exact.exact
    assert abs(exact.value - simulated.value) < 1.7 * simulated.ci95 < exact.value
    assert Evaluator(table).optimum() == pytest.approx(0.7442, abs=1e-4)
    assert Evaluator(gym.make("Taxi-v4")).optimum() == pytest.approx(7.93)
    assert Evaluator(gym.make("CliffWalking-v1")).optimum() == pytest.approx(-13)


def test_a_table_that_the_environment_does_not_follow_is_not_used(caplog):
    doubled = gym.make(lambda: gymnasium.wrappers.TransformReward(gymnasium.make("Taxi-v4"), lambda r: 2 * r))
    assert describe(doubled).external
    assert "does not list" in caplog.text


def test_a_users_module_is_imported_only_when_the_user_names_it(cli, refusal, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("my_games.py").write_text(
        "import gymnasium\n"
        "gymnasium.register('Pole-v0', 'gymnasium.envs.classic_control:CartPoleEnv', max_episode_steps=9)\n"
    )
    named = "env.id=my_games:Pole-v0"
    assert "none found" in cli("check", "env=gym", named, "steps=50").out
    cli("train", "env=gym", named, "algo=sf2", "steps=500", "logger=csv", "out=run")
    assert f"add {named}" in refusal("evaluate", "checkpoint=run")
    cli("evaluate", "checkpoint=run", named, "env.max_steps=5", "out=again")
    assert summary_of("again")["objective"] == 5
    assert "observation_size 4" in refusal("evaluate", "checkpoint=run", "env.id=Acrobot-v1")
    assert "Did you mean" in refusal("train", "env=gym", "env.id=CartPol-v1")


BUILT_INS = ["Admission", "AdmissionLarge", "CrissCross", "Gridworld", "LostSales", "Queueing", "Reentrant"]


@pytest.mark.parametrize("name", BUILT_INS)
def test_the_built_ins_pass_gymnasiums_check(name):
    assert {f"pgtrain/{item}-v0" for item in BUILT_INS} == {
        key for key in gymnasium.registry if "pgtrain/" in key
    }
    env = gymnasium.make(f"pgtrain/{name}-v0").unwrapped
    check_env(env)
    twin = copy.deepcopy(env)
    for action in (env.action_space.sample() for _ in range(20)):
        assert np.array_equal(env.step(action)[0], twin.step(action)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "least"),
    [
        ("cartpole", 495),
        ("cartpole_sf2", 495),
        ("acrobot", -85),
        ("pendulum", -200),
        ("frozen_lake", 0.98 * 0.7442),
        ("taxi", 0.98 * 7.93),
    ],
)
def test_presets(preset, least):
    values = [learn_as_configured(f"experiment={preset}", f"seed={seed}") for seed in range(3)]
    assert statistics.median(values) >= least
