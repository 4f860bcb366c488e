import subprocess
import sys

import numpy as np
import pytest
import torch
from batch_models import Coin, Guesses, Shelf, UpTo
from helpers import ROOT, summary_of
from pgtrain.models.linear import Linear
from torch._subclasses import FakeTensorMode

import pgtrain
from pgtrain import InputError
from pgtrain.actions import Amount, Choice, Split
from pgtrain.estimators import PPO, SF2, Discounted, Pathwise, Reinforce
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.rollout import TorchActor, torch_rollout, trajectory_for
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose
from pgtrain.tuning.candidate import build_policy

pytestmark = pytest.mark.usefixtures("no_plots")
QUICKLY = {"evaluation": {"steps": 9000}, "log_points": 2}


def played(env, paths=8, steps=6, prepare=lambda simulator: None, greedy=True):
    simulator = simulator_of(describe(env), paths, 0, Purpose.TRAINING)
    prepare(simulator)
    return torch_rollout(as_policy(Linear(env.spaces), env.spaces), simulator, steps, greedy).run(steps)


@pytest.mark.slow
def test_a_baseline_gets_batches_and_is_tuned_to_the_known_optimum():
    class WithARule(Shelf):
        def baselines(self):
            return {"up to": UpTo()}

    evaluator = Evaluator(WithARule(), steps=1e5)
    score = evaluator.score(rule := evaluator.baselines["up to"])
    assert rule.function.level == pytest.approx(9, abs=0.3)
    assert abs(score.value + 4.5) < 2 * score.ci95 < 0.1


def test_episodes_end_by_the_model_or_the_horizon_and_earn_their_exact_return():
    policy = Linear(Coin().spaces)
    policy.start_from([0.0, 20.0])
    report = pgtrain.evaluate(Coin(), policy, steps=4e4)
    assert abs(report["objective"] - 1.875) < 2 * report["ci95"] < 0.06
    trajectory = played(Coin(), paths=64, steps=12)
    assert trajectory.observations.max() == 3
    assert (trajectory.observations[1:, :, 0] == 0).tolist() == trajectory.ended.tolist()


def test_a_seed_fixes_the_draws_and_the_programs_generator_stays_as_it_was():
    before = torch.get_rng_state()
    simulators = [simulator_of(describe(Shelf()), 4, seed, Purpose.TRAINING) for seed in (0, 0, 1)]
    policy = as_policy(Linear(Shelf().spaces), Shelf().spaces)
    same, again, other = (torch_rollout(policy, paths, 5).run(5).rewards for paths in simulators)
    assert (same == again).all()
    assert (same != other).all()
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    ("prepare", "partners"),
    [
        (lambda paths: paths.pair_up(), [1, 0, 3, 2, 5, 4, 7, 6]),
        (lambda paths: paths.repeat(slice(4), slice(4, None)), [4, 5, 6, 7, 0, 1, 2, 3]),
    ],
)
def test_paths_that_are_paired_meet_the_same_events_and_no_others_do(prepare, partners):
    rewards = played(Shelf(), prepare=prepare).rewards
    assert (rewards == rewards[:, partners]).all()
    assert len(np.unique(rewards[0])) == 4


@pytest.mark.parametrize(
    ("env", "algo", "steps", "least"),
    [
        (Guesses(), PPO(paths=64, window=2, gae=0, warm_up=0, step_size=0.02, credit="own"), 6000, 2.5),
        (Guesses(), Discounted(paths=64), 1e4, 2.0),
        (Guesses(), SF2(), 2e4, 2.0),
        (Coin(), Reinforce(step_size=0.05), 3000, 1.7),
    ],
    ids=["ppo", "discounted", "sf2", "reinforce"],
)
def test_each_estimator_trains_it_with_nothing_compiled(env, algo, steps, least, monkeypatch):
    monkeypatch.setattr("pgtrain.compiler.machine_code.Struct", None)
    assert pgtrain.train(env, algo=algo, steps=steps, **QUICKLY).summary["recommended_objective"] > least


def test_a_race_and_its_report_need_no_numba(tmp_path):
    script = f"""
import sys
sys.modules["numba"] = sys.modules["llvmlite"] = None
import pgtrain
from batch_models import Shelf
pgtrain.train(Shelf(), steps=2e4, out={str(tmp_path / "run")!r}, **{QUICKLY!r})
pgtrain.Agent(pgtrain.load_policy({str(tmp_path / "run")!r}))
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests" / "simulators", check=True)
    assert (tmp_path / "run" / "curve.png").exists()


def test_a_whole_part_becomes_real_where_a_step_makes_it_so_and_shares_stay_within_their_total():
    class Stores(pgtrain.BatchEnv):
        start, entities = {"stock": [0] * 40, "depot": 0.7}, "stock"
        actions = {"ship": Split("depot")}

        def step(self, state, action):
            assert (action["ship"].sum(1) <= state["depot"]).all()
            return {"stock": action["ship"], "depot": 1e3 * torch.rand_like(state["depot"])}, 0, 1, False

    seen = played(Stores(), paths=200, greedy=False).observations
    assert seen[1:, :, :40].sum(-1) == pytest.approx(seen[:-1, :, 40], rel=1e-5)


def broken(step):
    return type(
        "Broken", (Shelf,), {"step": lambda self, state, action: step(state["stock"], action["order"])}
    )()


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda x, a: ({"stock": x}, a[:, None], 1, False), r"reward the shape \(61, 1\) .* shape \(61,\)"),
        (lambda x, a: ({"stock": x}, a.mean(), 1, False), "one reward for all paths"),
        (lambda x, a: ({"stock": x[:, None] + a}, a, 1, False), r"'stock' the shape \(61, 61\)"),
        (lambda x, a: ({"stok": x}, a, 1, False), "did you mean stock"),
        (lambda x, a: (a, 1, False), r"3 values: return \(state, reward, duration, ended\)"),
        (lambda x, a: ({"stock": x}, (-1 - a).log(), 1, False), "the reward is nan"),
        (lambda x, a: ({"stock": x + 1}, a * (400 - x).sqrt(), 1, False), "NaN in the reward"),
        (lambda x, a: ({"stock": x}, a.detach(), 1, False), "reward that is detached"),
        (lambda x, a: ({"stock": x}, a.round(), 1, False), "no gradient in 'order'"),
        (
            lambda x, a: ({"stock": x}, torch.tensor(a.numpy()), 1, False),
            "fails on tensors that carry gradients",
        ),
        (lambda x, a: ({"stock": x + torch.rand(())}, a, 1, False), "same random numbers for every path"),
        (lambda x, a: ({"stock": a}, x.minimum(30 * torch.rand(1)), 1, False), "same random numbers"),
        (lambda x, a: 1 / 0, r"ZeroDivisionError.*test_batch_env.py, line"),
    ],
)
def test_a_mistake_in_a_step_gets_one_line(step, words):
    with pytest.raises(InputError, match=words) as refusal:
        pgtrain.train(
            broken(step), algo=Pathwise(paths=2, window=500, restart_steps=0), steps=2000, **QUICKLY
        )
    assert "\n" not in str(refusal.value)


def test_pathwise_gradients_are_refused_for_choices_and_for_other_models(refusal):
    assert "is no pgtrain.BatchEnv" in refusal("train", "algo=pathwise")
    assert "'go' is a Choice" in refusal("train", "env._target_=batch_models.Coin", "algo=pathwise")


def test_a_first_state_that_all_paths_share_by_mistake_is_refused():
    with pytest.raises(InputError, match="same random numbers for every path"):
        describe(type("Shared", (Shelf,), {"reset": lambda self, state: {"stock": torch.rand(())}})())


def test_a_flat_batch_env_is_told_to_name_its_parts():
    with pytest.raises(InputError, match="make start a dict"):
        pgtrain.train(type("Flat", (pgtrain.BatchEnv,), {"start": [0.0], "choices": 2})())


@pytest.mark.slow
def test_the_commands_check_train_resume_and_evaluate_it(cli):
    assert "reach every action" in cli("check", "env._target_=depot.Depot", "env.n=4", "steps=50").out
    keys = ["env._target_=depot.Depot", "env.n=4", "evaluation.steps=2e3", "logger=csv", "log_points=2"]
    keys += ["algo=pathwise", "algo.paths=4", "algo.window=4", "algo.run_out=1"]
    cli("train", *keys, "steps=400", "out=whole")
    cli("train", *keys, "steps=200", "out=halves")
    cli("train", keys[0], "resume=halves", "steps=400")
    assert summary_of("halves")["recommended_objective"] == summary_of("whole")["recommended_objective"]
    cli("evaluate", "checkpoint=whole", keys[0], "env.n=9", "evaluation.steps=2e3")
    today = {"stock": [1.0] * 4, "due": [0.0] * 4, "arrived": 7.0, "coming": [1.0, 2.0]}
    assert float(pgtrain.load_policy("whole").act(today)["ship"].sum()) == pytest.approx(7)


class Everywhere(pgtrain.BatchEnv):
    """It holds tensors in each usual way, and makes some as it goes."""

    start, entities, costs = {"stock": torch.zeros(3), "day": 0}, ("stock", "costs"), torch.ones(3)
    actions = {"order": Amount(0, torch.ones(3), each=True), "sale": Choice(2)}
    episodic, horizon = True, 2

    def __init__(self):
        self.tables, self.forecast = {"season": [torch.ones(7)]}, torch.nn.Linear(3, 3)

    def reset(self, state):
        return state | {"stock": torch.rand(len(state["day"]), 3)}

    def step(self, state, action):
        demand = (
            self.forecast(torch.randn(len(state["day"]), 3)) * self.tables["season"][0][state["day"], None]
        )
        stock = state["stock"] + action["order"] - demand
        return {"stock": stock, "day": state["day"] + 1}, -self.costs * stock.abs(), 1, False


def test_the_model_the_policy_and_a_window_stay_on_the_device():
    """Fake tensors refuse to mix devices, and to give their values to the host."""
    mdp, device = describe(env := Everywhere()), torch.device("meta")
    simulator = simulator_of(mdp, 4, 0, Purpose.TRAINING)
    policy = build_policy({"policy": "shared"}, mdp, 0).to(device)
    mdp.batch.to(device)
    actor = TorchActor(policy, simulator, trajectory_for(policy, simulator, 3))
    with FakeTensorMode(allow_non_fake_inputs=True):
        moves = list(simulator.moves(simulator.load(), actor.choose, 3))
        gain = sum(move.outcome.rewards.sum() for move in moves)
        gradients = torch.autograd.grad(gain, list(policy.parameters()), allow_unused=True)
    made = [*moves[-1].state.values(), moves[-1].actions, *(item for item in gradients if item is not None)]
    assert {item.device for item in made} == {device}
    assert env.forecast.weight.is_cpu
