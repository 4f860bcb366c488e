"""A program written against release 1. Each part returns figures, which `record.py` stored from that release.

Never edit this file to make a test pass: it stands for programs that cannot be edited.
"""

import csv
import dataclasses
import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import own
import torch
from pgtrain.envs import gym
from pgtrain.envs.admission import Admission
from pgtrain.envs.gridworld import Gridworld
from pgtrain.envs.lost_sales import LostSales
from pgtrain.envs.table import TableModel
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.table import Table
from pgtrain.models.threshold import Threshold

import pgtrain
import pgtrain.gym
from pgtrain.cli.main import main
from pgtrain.env import Spaces
from pgtrain.estimators import PPO, Exact, Online, Truncated

HERE = Path(__file__).parent
QUIET = {"log_points": 1, "trainer": {"enable_progress_bar": False}}


def command(*arguments):
    assert main([str(item) for item in arguments] + ["out=out"]) == 0
    Path("out").rename(folder := Path(f"out_{len(list(Path().iterdir()))}"))
    return folder


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def a_model_with_every_hook():
    env = own.Server()
    result = pgtrain.train(env, own.Slope(env.spaces), Truncated(), steps=2e4, seed=1, out="run", **QUIET)
    summary = result.summary
    assert (own.Server.drawn, summary["engine"], result.folder) == (True, "compiled", Path("run"))
    assert pgtrain.load_policy("run", module=own.Slope(env.spaces)).level == result.policy.level
    names = "env._target_=own.Server", "policy._target_=own.Slope"
    with (command("export", "checkpoint=run", "format=csv", *names) / "policy.csv").open() as file:
        assert list(csv.reader(file))[2][:2] == ["jobs 1", "slow"]
    assert main(["check", names[0], "steps=100"]) == 0
    assert main(["plan", names[0], "state=[-1]"]) == 1
    rows = summary_of(command("diagnose", *names, "steps=4e3"))["estimators"]
    assert rows[-1]["overrides"] == "algo=truncated env.truncation_level=2"
    figures = [summary[key] for key in ("objective", "greedy_objective", "optimum", "gap", "mass_at_cut")]
    return [*figures, summary["baselines"]["fast_from"], result.metrics[-1]["level/0"], rows[-1]["bias"]]


def a_twin_in_blocks():
    env, algo = own.Server(), PPO(paths=8, window=16, warm_up=0, optimizer=None, step_size=0.5)
    return pgtrain.train(env, own.Slope(env.spaces), algo, steps=512, **QUIET).policy.level.tolist()


def facts():
    env = own.Cautious(max_order=3)
    spaces = Spaces(2, 3, 1, False, {"first_logits": [0.0, 1.0, 2.0]})
    assert spaces == Spaces(observation_size=2, choices=3, facts=spaces.facts)
    assert spaces == Spaces(**dataclasses.asdict(spaces)) == pickle.loads(pickle.dumps(spaces))
    assert dataclasses.replace(spaces, facts={"mine": 1}).facts == {"mine": 1}
    assert MLP(env.spaces).options()["features"] == "counts"
    assert Gridworld(5).facts() == Gridworld(5).spaces.facts == {"features": "grid", "grid_size": 5}
    assert (Admission().is_external, Admission().defines("holds"), Admission().name_states([])) == (0, 1, [])
    return [
        *Linear(spaces).probs([0, 0])[0].tolist(),
        *Linear(env.spaces).probs([0, 0])[0].tolist(),
        *Admission().spaces.facts["first_thresholds"],
        Gridworld(4).longest_episode,
    ]


def random_starts():
    env = own.Coins()
    summary = pgtrain.train(env, Table(env.spaces), Exact(max_updates=5), **QUIET).summary
    return [summary["objective"], summary["optimum"]]


def every_draw():
    env = pgtrain.gym.GymAdapter(own.Dart())
    env.reset(seed=1)
    steps = [env.step([0.5, 0.0]) for _ in range(3)]
    assert [step[3] for step in steps] == [False, False, True]
    return [step[1] for step in steps]


def a_state_outside():
    env = own.Outside()
    summary = pgtrain.train(env, Linear(env.spaces), PPO(window=6, warm_up=0), steps=96, **QUIET).summary
    assert summary["engine"] == "autograd"
    return [summary["greedy_objective"]]


def a_module_and_a_process():
    torch.manual_seed(0)
    module, process = own.Net(), own.Upkeep()
    pgtrain.train(own.Server(), module, Truncated(optimizer="adam"), steps=1e4, engine="autograd", **QUIET)
    report = pgtrain.evaluate(own.Server(), module, seed=0, steps=1e4, max_states=100)
    summary = pgtrain.train(process.env(), process, Online(), steps=2e4, **QUIET).summary
    return [report["objective"], summary["objective"]]


def a_learner_by_hand():
    env, algo = Admission(), Truncated()
    algo.check(env)
    learner = algo.start(env, policy := Threshold(env.spaces), "auto", 0)
    while learner.steps < 10_000:
        learner.advance(10_000 - learner.steps)
    return [*policy.thresholds.tolist(), learner.default_budget]


def tables_and_gymnasium():
    table, lake = TableModel(HERE / "roof.csv"), gym.make("FrozenLake-v1", kwargs={"is_slippery": False})
    assert isinstance(gym.make("CartPole-v1", max_steps=9, discount=0.9), gym.Gym)
    assert (table.state_names[0], table.facts()["features"]) == ("sound", "one_hot")
    link = gymnasium.make("pgtrain.gym:pgtrain/Admission-v0", capacity=12)
    link.reset(seed=0)
    named = "env._target_=pgtrain.envs.table.TableModel", f"env.path={HERE / 'roof.csv'}"
    return [
        *(pgtrain.evaluate(env, Linear(env.spaces))["objective"] for env in (table, lake)),
        summary_of(command("solve", *named))["optimum"],
        sum(link.step(1)[1] for _ in range(50)),
    ]


def a_plan():
    plan = pgtrain.plan(LostSales(), state=[4, 5], horizon=2, shared_randomness=True, seed=2)
    return [plan.action, plan.q[plan.action], plan.wrong_chance, len(plan.policy[1]), plan.trees, plan.steps]


def inference():
    policy = Threshold(Admission().spaces, slope=1.0, init=[7, 8, 9], floor=0.01)
    observations = np.array([[3, 2, 4, 1, 0, 0], [0, 0, 0, 0, 1, 0]])
    assert policy.act(obs=observations, mask=[True, True], greedy=True).tolist() == [0, 1]
    return policy.probs(obs=observations, mask=[True, True]).flatten().tolist()


PARTS = [
    a_model_with_every_hook,
    a_twin_in_blocks,
    facts,
    random_starts,
    every_draw,
    a_state_outside,
    a_module_and_a_process,
    a_learner_by_hand,
    tables_and_gymnasium,
    a_plan,
    inference,
]
