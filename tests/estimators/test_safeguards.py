"""An estimator that is named by hand survives a bad start, or says that it has not."""

import logging

import numpy as np
import pytest
import torch
from helpers import assert_same_run, shaken, summary_of
from pgtrain.envs.admission import Admission
from pgtrain.envs.gridworld import Gridworld
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from small_models import Queue

import pgtrain
from pgtrain.cli.main import main
from pgtrain.env import Rule
from pgtrain.estimators import Discounted
from pgtrain.estimators.learner import Setup
from pgtrain.estimators.safeguards import Safeguards, SimulatingAlgorithm
from pgtrain.estimators.updates import annealing
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.policy_actor import actor_for
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose
from pgtrain.spaces import Spaces
from pgtrain.storage import checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")
QUIET = ("logger=csv", "trainer.enable_progress_bar=false", "evaluation.steps=2e5")
LOST = "env._target_=lost_sales.LostSales"


@pytest.mark.parametrize("algo", ["sf2", "discounted", "ppo"])
@pytest.mark.slow
def test_lost_sales_is_tamed(cli, algo):
    keys = *QUIET, LOST, f"algo={algo}", "steps=4e6", "evaluation.max_states=0"
    cli("train", *keys, "out=run")
    # Always ordering 4 costs 10.3, and the optimum 6.84.
    assert summary_of("run")["recommended_objective"] > -9.6
    cli("train", *keys, "out=parts", "trainer.max_steps=3")
    cli("train", "resume=parts", LOST)
    assert_same_run("run", "parts")


@pytest.mark.slow
def test_a_run_that_cannot_be_stabilised_stops_early_and_names_the_entry(capsys):
    keys = ("env._target_=small_models.Queue", "env.arrival=0.9", "algo=sf2", "policy=linear", "steps=1e9")
    assert main(["train", *QUIET, *keys, "out=run"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "entry 1 of the state reaches" in line
    assert "try algo=auto" in line
    assert checkpoint.read("run")["learner"]["steps"] < 2e8


def test_a_mere_trial_is_only_warned(cli):
    assert (
        "entry 1 of the state reaches"
        in cli("train", *QUIET, "env._target_=small_models.Queue", "algo=sf2", "steps=0").out
    )


def test_traces_on_episodes_are_warned_of(caplog):
    env = Gridworld(size=4)
    with caplog.at_level(logging.WARNING):
        pgtrain.train(env, Linear(env.spaces), Discounted(), steps=100)
    assert "not the return of an episode" in caplog.text


def test_paths_restart_at_the_stated_rate_and_then_ever_less():
    mdp = describe(Queue())
    paths = simulator_of(mdp, 4000, 0, Purpose.TRAINING)
    guards = Safeguards(SimulatingAlgorithm(restart_steps=32), Setup(mdp, Linear(mdp.spaces)), paths)
    for taken, life in ((0, 32), (1000, 132), (10**9, 3200)):
        paths.states[:] = 5
        chosen, chance = guards.restart(taken, taken, 16), 1 - np.exp(-16 / life)
        assert abs(chosen.mean() - chance) < 3.5 * np.sqrt(chance / len(chosen))
        assert (paths.states[:, 1] == np.where(chosen, 0, 5)).all()


def test_rescaling_keeps_the_policy():
    policy = shaken(Linear(Spaces(3, 4)))
    policy.calibrate(100 * torch.randn(500, 3))
    nearby = 20 + 5 * torch.randn(500, 3)
    before = policy.probs(nearby)
    policy.recalibrate(nearby)
    assert policy.features(nearby).mean(0).abs().max() < 1e-6
    assert torch.allclose(policy.probs(nearby), before, atol=1e-3)
    policy.calibrate(nearby / 2)
    assert not torch.allclose(policy.probs(nearby), before, atol=1e-2)


def test_annealing_cycles_double():
    assert [annealing(4, clock) for clock in range(10)] == [1, 1, 1, 0.5, 1, 1, 1, 0.5, 1, 1]
    assert (annealing(4, 15), annealing(None, 15)) == (0.25, 1)


def test_the_barriers_gradient_is_autograds():
    spaces, mask = Spaces(1, 5, heads=2), np.array([[1, 1, 0, 1, 1], [0, 1, 1, 1, 0]], bool)
    logits = torch.randn(1, 2, 5, dtype=torch.float64, requires_grad=True)
    Linear(spaces).distribution(logits, torch.from_numpy(mask[None])).barrier().sum().backward()
    actor = Actor(Rule(), spaces)
    actor.logits[:] = logits.detach()[0]
    actor.normalise_all(mask)
    actor.add_barrier_gradient(mask, 1.0)
    assert np.allclose(actor.logit_gradient, logits.grad[0])


def test_the_general_features_and_their_compiled_copy_agree():
    spaces = Admission().spaces
    policy = shaken(MLP(spaces, features="general", labels=[[1, 2, 3]]))
    observations = torch.randint(0, 6, (50, 6)).float()
    policy.calibrate(observations)
    assert torch.equal(
        policy.features(observations)[:, 12:], (observations[:, 1:2] == torch.arange(2, 5)).float()
    )
    actor = actor_for(policy)
    for row in observations:
        actor.rule.logits(row.double().numpy(), actor.logits)
        assert np.allclose(actor.logits[0], policy(row).detach(), atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("policy=mlp policy.labels=[[0,0,3]]", "add policy.features=general"),
        ("policy=mlp policy.features=general policy.labels=[[9,0,3]]", "entry from 0 to 5"),
        ("algo=ppo algo.clock_steps=5", "add algo.robust=true"),
        ("algo.restart_steps=-1", "algo.restart_steps is -1"),
        ("algo.imitate=trunk", "choose from accept_all, trunk_reservation"),
        ("algo=auto algo.estimators=[dqn]", "choose from discounted"),
    ],
)
def test_bad_keys(refusal, keys, words):
    assert words in refusal("train", *keys.split())
