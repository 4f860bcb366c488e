"""`algo=auto`, on simulators that come with nothing but their class."""

import itertools
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
from gambler import Gambler
from helpers import assert_same_run, compose, flat, summary_of
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.mlp import MLP
from small_models import Catalogue, Fishery, House, Queue, Regulator

import pgtrain
from pgtrain import gym
from pgtrain.estimators import Auto
from pgtrain.evaluation import simulated
from pgtrain.reports import policy_picture
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose
from pgtrain.spaces import Hints

QUIET = ("logger=csv", "trainer.enable_progress_bar=false", "evaluation.steps=2e5")
LOST = "env._target_=lost_sales.LostSales"


def train(env, *arguments, **settings):
    usual = {"trainer": {"enable_progress_bar": False}, "evaluation": {"steps": 2e6}}
    return pgtrain.train(env, *arguments, **usual | settings)


@pytest.mark.parametrize(
    ("keys", "algo", "has_policy"),
    [
        ("", "Discounted", True),
        (LOST, "Auto", False),
        (f"{LOST} policy.hidden=[8]", "Auto", True),
        (f"{LOST} algo=discounted algo.discount=0.9", "Discounted", True),
        ("env=lost_sales", "Auto", False),
        ("env=lost_sales algo=ppo algo.paths=8", "PPO", True),
        ("env=gym env.id=CartPole-v1", "Auto", False),
        ("experiment=cartpole", "PPO", True),
        ("env=gridworld", "SF2", True),
        ("env=gridworld algo=auto", "Auto", False),
    ],
)
def test_who_races_by_default(keys, algo, has_policy):
    composed = compose("train", keys.split())
    assert (composed["algo"]["_target_"].rpartition(".")[2], bool(composed["policy"])) == (algo, has_policy)


@pytest.mark.slow
def test_lost_sales_and_the_keys_that_rerun_its_winner(cli):
    printed = cli("train", *QUIET, LOST, "steps=2e6", "evaluation.steps=2e6", "out=race").out.splitlines()
    summary = summary_of("race")
    assert summary["recommended_objective"] == max(summary["objective"], summary["greedy_objective"])
    assert summary["recommended_objective"] == pytest.approx(-6.83594, rel=0.015)
    assert (printed[0].split()[0], printed[-1][:11]) == ("recommended", "rerun alone")
    assert any("entry 0 of the state grows without bound" in line for line in printed)
    cli("train", *QUIET, LOST, *shlex.split(printed[-1][11:]), "evaluation.max_states=0", "out=alone")
    assert (flat(pgtrain.load_policy("alone")) == flat(pgtrain.load_policy("race"))).all()
    assert (flat(pgtrain.load_policy("race/best.ckpt")) == flat(pgtrain.load_policy("race"))).all()
    brief = "evaluation.steps=1e4", "evaluation.max_states=0"
    assert "ppo, chosen by auto" in cli("evaluate", "checkpoint=race", LOST, *brief).out


@pytest.mark.slow
def test_a_race_is_stopped_resumed_and_extended_bit_for_bit(cli, no_plots, threads):
    keys = (*QUIET, "env._target_=small_models.Queue", "log_points=10")
    cli("train", *keys, "steps=4.5e6", "out=whole")
    entrants = summary_of("whole")["race"]["entrants"]
    assert list(entrants) == ["ppo on mlp", "sf2 on linear", "discounted on linear"]
    assert any(entrant["stop_reason"] for entrant in entrants.values())
    threads(2)
    cli("train", *keys, "steps=2.6e6", "out=parts", "trainer.max_steps=5")
    assert not summary_of("parts")["finished"]
    cli("train", "resume=parts", keys[3])
    cli("train", "resume=parts", keys[3], "steps=4.5e6")
    assert_same_run("whole", "parts", rows=False)
    assert summary_of("whole")["race"] == summary_of("parts")["race"]


@pytest.mark.pictures
def test_listed_states_are_solved_by_exact_ascent_and_pictured(cli):
    result = train(Gambler(), out="run")
    summary = result.summary
    assert (summary["race"]["winner"], summary["steps"]) == ("exact on table", 0)
    assert summary["recommended_objective"] == pytest.approx(0.246489, rel=2e-5)
    assert Path("run/curve.png").exists()
    assert train(Gambler(), resume="run").summary["race"] == summary["race"]
    cli("train", *QUIET, "env._target_=gambler.Gambler", *summary["race"]["overrides"], "out=alone")
    assert (flat(pgtrain.load_policy("alone")) == flat(result.policy)).all()


def test_cliff_walking(cli, no_plots):
    cli("train", *QUIET, "env=gym", "env.id=CliffWalking-v1", "out=run")
    assert summary_of("run")["recommended_objective"] == pytest.approx(-13)


def test_a_sweeps_seeds_are_one_group(cli, no_plots):
    cli("train", "-m", *QUIET, "env._target_=gambler.Gambler", "seed=0,1", "out=sweep")
    assert "all runs  2     0.246489" in cli("compare", "sweep").out


@pytest.mark.slow
def test_a_given_policy_is_trained_in_place_on_the_return():
    env = gym.make("CartPole-v1")
    policy = MLP(env.spaces)
    result = train(env, policy, steps=1e4, evaluation={})
    assert (result.policy is policy, result.summary["objective"] > 100) == (True, True)


@pytest.mark.slow
def test_a_large_offset_does_not_hurry_a_stop():
    summary = train(House(), steps=2e6).summary
    assert summary["recommended_objective"] - House.offset == pytest.approx(100 - 40**0.5, abs=0.5)


def test_a_label_is_learned_value_by_value():
    env = Catalogue(stickiness=0.9)
    policy = train(env, steps=1e6, evaluation={"steps": 1e4}).policy
    accepted = policy.act([[product, 10] for product in range(30)], greedy=True).numpy()
    clear = abs(env.margins) > 0.1
    assert (accepted == (env.margins > 0))[clear].all()
    observations, actions = policy_picture.visits(describe(env), policy, greedy=True)[0]
    with_noise = np.column_stack([np.arange(len(actions)) % 7, observations])
    assert policy_picture.telling_entries(with_noise, actions[:, 0] * 1.0) == [1, 2]


def test_validation_and_the_final_figure_use_different_streams(monkeypatch):
    purposes, paths = [], simulated.simulator_of
    monkeypatch.setattr(simulated, "simulator_of", lambda *given: purposes.append(given[-1]) or paths(*given))
    train(Queue(), steps=1e4, evaluation={"steps": 1e3})
    assert [purpose for purpose, _ in itertools.groupby(purposes)] == [Purpose.VALIDATION, Purpose.EVALUATION]


class Centred(pgtrain.Policy):
    shift = 0.0

    def __init__(self, spaces):
        super().__init__(spaces)
        self.layer = torch.nn.Linear(1, 2)

    def calibrate(self, observations):
        self.shift = float(observations.mean())

    def forward(self, observations):
        return self.layer(observations - self.shift)


def test_a_short_run_trains_a_given_policy_and_keeps_its_calibration():
    policy = Centred(Queue().spaces)
    before = flat(policy)
    train(Queue(), policy, steps=3e4, evaluation={"steps": 1e3})
    assert (policy.shift > 1, (flat(policy) != before).all()) == (True, True)


@pytest.mark.slow
def test_late_entrants_start_from_the_given_policy_after_a_resume(cli, no_plots):
    keys = (*QUIET, "env._target_=small_models.Queue", "policy=linear", "steps=1.3e5", "log_points=10")
    cli("train", *keys, "out=whole")
    cli("train", *keys, "out=parts", "trainer.max_steps=4")
    assert list(summary_of("parts")["race"]["entrants"]) == ["ppo"]
    cli("train", "resume=parts", keys[3])
    assert len(summary_of("parts")["race"]["entrants"]) == 3
    assert_same_run("whole", "parts")


@pytest.mark.slow
def test_a_stored_race_keeps_its_entrants_when_others_would_enter(cli, refusal, no_plots, monkeypatch):
    keys = (*QUIET, "env._target_=small_models.Queue", "steps=1.3e5", "log_points=10")
    cli("train", *keys, "out=whole")
    cli("train", *keys, "out=parts", "trainer.max_steps=4")
    assert not summary_of("parts")["finished"]
    saved = torch.load("parts/last.ckpt")
    for trial in saved["learner"]["race_state"]["trials"].values():
        del trial["entrant"]
    torch.save(saved, "nameless.ckpt")

    monkeypatch.setattr("pgtrain.tuning.ppo_forms.WIDE", [8])
    monkeypatch.setattr("pgtrain.tuning.candidates.Candidates._rivals", lambda self: [])
    assert "its race was between ppo on mlp, " in refusal("train", "resume=nameless.ckpt", keys[3])
    cli("train", "resume=parts", keys[3])
    assert len(summary_of("parts")["race"]["entrants"]) == 3
    assert_same_run("whole", "parts")


@pytest.mark.slow
def test_a_table_keeps_its_rows_when_a_race_resumes_with_no_listed_states(cli, no_plots):
    model = "env._target_=fixed_cost.SS"
    cli("train", *QUIET, model, "out=run", "trainer.max_steps=2")
    rows = pgtrain.load_policy("run").keys
    cli("train", "resume=run", model, "evaluation.max_states=0", "trainer.max_steps=60")
    assert torch.equal(pgtrain.load_policy("run").keys, rows)
    assert summary_of("run")["recommended_objective"] == pytest.approx(-50.406, rel=0.01)


def test_a_module_that_cannot_be_copied_still_trains():
    module = torch.nn.Linear(1, 2)
    module.cached = module.weight * 2
    assert (
        train(Queue(0.1), module, steps=1e3, evaluation={"steps": 1e3}).summary["algorithm"] == "discounted"
    )
    with pytest.raises(pgtrain.InputError, match="cannot make copies"):
        train(Queue(0.1), module, Auto())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "best"),
    [(Fishery(), 6.0), (Regulator(), -1.9522), (Queue(), -1.95)],
    ids=["trap", "explosive", "queue"],
)
def test_whole_races(env, best):
    summary = train(env, evaluation={}).summary
    assert summary["recommended_objective"] == pytest.approx(best, rel=0.01)
    assert (summary["finished"], "ran out" in summary["race"]["ending"]) == (True, False)


class Unhinted(LostSales):
    def defines(self, name):
        return name != "strays" and super().defines(name)

    def policy_hints(self):
        return Hints()

    def __post_init__(self):
        super().__post_init__()
        del self.mixing_steps


@pytest.mark.slow
@pytest.mark.parametrize("kind", [LostSales, Unhinted])
def test_the_built_in_needs_no_hints_to_beat_capped_base_stock(kind):
    summary = train(kind(lead_time=10, penalty=39), evaluation={}).summary
    assert summary["network_objective"] > max(summary["baselines"]["capped_base_stock"], -13.4869 * 1.005)
