"""`steps`, `seconds` and `evaluation.steps` bound what they name, and a run says how far it has come."""

import itertools
import re
import shlex
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import summary_of
from named_models import Crew
from pgtrain.envs.lost_sales import LostSales
from small_models import Queue
from torch import nn

import pgtrain
from pgtrain.actions import Choice
from pgtrain.core import waiting
from pgtrain.estimators import PPO
from pgtrain.evaluation import rule_tuning
from pgtrain.evaluation.allowance import RULES, Allowance
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.policy_cost import cost_on_torch
from pgtrain.training import clock, module
from pgtrain.training.improving import is_still_improving

QUICK = ("logger=csv", "trainer.enable_progress_bar=false", "evaluation.steps=2e4", "evaluation.max_states=0")
QUEUE = "env._target_=small_models.Queue"


class Counting(nn.Module):
    def __init__(self, spaces):
        super().__init__()
        self.layer, self.rows = nn.Linear(spaces.observation_size, spaces.choices), []
        self.register_forward_hook(lambda _, inputs, outputs: self.rows.append(len(outputs)))

    def forward(self, observations):
        return self.layer(observations.sin())


@pytest.mark.parametrize("discount", [1.0, 0.98])
def test_evaluation_steps_bound_the_rows_that_a_policy_sees(discount):
    class Capped(LostSales):
        def baselines(self):
            return {}

    env = Capped(max_position=30)
    env.discount, policy = discount, Counting(env.spaces)
    pgtrain.evaluate(env, policy, steps=20_000, max_states=0)
    assert 20_000 < sum(policy.rows) < 4 * 20_000


@dataclass
class Levels:
    level: np.ndarray

    def __call__(self, seen):
        return {"order": self.level - seen["stock"]}


@dataclass
class Papers(pgtrain.Env):
    """Each kiosk's demand is what it `wants`, so that is its best level."""

    n: int = 12

    entities, mixing_steps, actions = ("stock", "wants"), 1, {"order": Choice(12, each=True)}

    def __post_init__(self):
        self.wants, self.start = np.resize([4, 5, 6], self.n), {"stock": np.zeros(self.n, int)}

    def step(self, state, action, rng):
        return -((action["order"] - self.wants) ** 2), 1, False

    def baselines(self):
        return {"levels": Levels(np.full(self.n, 9))}


def test_tuning_a_rule_keeps_to_its_share_of_the_budget(monkeypatch):
    plans, plan_for = [], rule_tuning._plan_for
    monkeypatch.setattr(rule_tuning, "_plan_for", lambda *given: plans.append(plan_for(*given)) or plans[-1])
    levels = []
    for seconds in (4, 0.1):
        evaluator = Evaluator(Papers(), max_states=0)
        evaluator.allowance = Allowance(evaluator.mdp, seconds)
        levels.append(evaluator.baselines["levels"].function.level.tolist())
    roomy, tight = (2 * len(plan.directions) * plan.updates * plan.paths * plan.path_steps for plan in plans)
    allowed = Allowance(evaluator.mdp, 4).room(RULES, evaluator.rules["levels"]).steps
    assert tight < allowed / 10 < roomy < allowed
    assert levels[0] == [4, 5, 6] * 4
    assert np.abs(np.subtract(levels[1], 5)).max() <= 1


class Attending(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.last = nn.Linear(1, 8), nn.Linear(8, 1)

    def forward(self, parts):
        own = self.embed(parts["wear"][..., None])
        return {"repair": self.last((own @ own.mT).softmax(-1) @ own)[..., 0]}


def test_a_short_resume_keeps_the_rule_that_was_tuned_at_leisure(caplog, no_plots):
    keys = {"algo": PPO(), "evaluation": {"steps": 2000, "max_states": 0}}
    first = pgtrain.train(Papers(48), steps=0, out="run", **keys).summary
    assert "move together" not in caplog.text
    assert not first["still_improving"]
    second = pgtrain.train(Papers(48), seconds=0.01, resume="run", **keys).summary
    assert "move together" in caplog.text
    assert first["recommended_objective"] == second["recommended_objective"] == 0


def test_a_policys_cost_follows_its_work():
    few, many = (cost_on_torch(as_policy(Attending(), Crew(n).spaces)).row for n in (100, 1000))
    assert 30 < many / few < 100


@pytest.fixture
def ticking(monkeypatch):
    """A clock on which each chunk, of one update, takes a second."""
    ticks = itertools.count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(module.PolicyTraining, "_chunk_continues", lambda _, started, updates: not updates)


@pytest.mark.parametrize("algo", ["auto", "ppo"])
def test_seconds_end_a_run_and_each_sitting_gets_them_anew(cli, ticking, no_plots, algo):
    cli("train", *QUICK, QUEUE, f"algo={algo}", "seconds=40", "out=run")
    first = summary_of("run")
    assert first["finished"]
    assert 20 <= first["updates"] <= 0.86 * 40
    cli("train", "resume=run", QUEUE)
    assert 20 <= summary_of("run")["updates"] - first["updates"] <= 0.86 * 40
    cli("train", "resume=run", QUEUE, f"steps={(more := 6 * first['steps'])}")
    assert summary_of("run")["steps"] >= more
    cli("train", "resume=run", QUEUE, "seconds=10")
    assert more < summary_of("run")["steps"] < more + first["steps"]


def test_a_race_scores_what_it_has_when_the_time_is_up_and_its_steps_have_shrunk(ticking):
    result = pgtrain.train(Queue(), seconds=30, evaluation={"steps": 2e4, "max_states": 0})
    race, sizes = result.summary["race"], [row["step_size"] for row in result.metrics]
    assert race["entrants"][race["winner"]]["scores"][-1][0] == result.summary["steps"]
    assert sizes[-2] < max(sizes) / 3


def test_rivals_that_gave_way_in_a_short_sitting_get_their_turn_in_the_next(ticking, no_plots):
    keys = {"evaluation": {"steps": 2e4, "max_states": 0}}
    assert (
        len(pgtrain.train(Queue(), seconds=2, steps=4e5, out="run", **keys).summary["race"]["entrants"]) == 1
    )
    assert len(pgtrain.train(Queue(), seconds=200, resume="run", **keys).summary["race"]["entrants"]) > 1


def test_seconds_take_the_place_of_a_presets_steps_and_must_be_positive(cli, refusal, ticking, no_plots):
    cli("train", *QUICK, "experiment=admission_online", "seconds=6", "out=run")
    assert re.search("^steps: null\nseconds: 6$", Path("run/config.yaml").read_text(), re.MULTILINE)
    assert "seconds" in refusal("train", "seconds=0")


def test_a_run_that_was_still_improving_gives_the_command_to_go_on(cli, no_plots):
    keys = "env=lost_sales", "algo=ppo", "algo.paths=16", "algo.window=32", "algo.warm_up=0", "log_points=24"
    printed = cli("train", *QUICK, *keys, "steps=12288", "algo.step_size=1e-3", "out=run").out
    command = shlex.split(re.search("still improving. To go on: (.*)", printed)[1])
    assert command[-2:] == ["resume=run", "steps=25000"]
    cli(*command[1:])
    assert summary_of("run")["steps"] >= 25_000
    assert "improving" not in cli("train", *QUICK, *keys, "steps=12288", "algo.step_size=0").out


def test_noise_and_a_known_optimum_are_not_taken_for_improvement():
    noise, rising = np.random.default_rng(0).normal(size=(200, 50)), np.linspace(10, 30, 50)

    def verdicts(curves, gap=None):
        return [
            is_still_improving(SimpleNamespace(updates=50), [{"simulated": value} for value in curve], gap)
            for curve in curves
        ]

    assert np.mean(verdicts(10 + noise)) < 0.06
    assert all(verdicts(rising + noise))
    assert not any(verdicts(rising + noise, gap=0.01))


def test_a_rival_that_is_far_behind_leaves_after_one_stage():
    result = pgtrain.train(Queue(), steps=1.3e5, evaluation={"steps": 2e4, "max_states": 0})
    entrants = result.summary["race"]["entrants"]
    far, near = entrants["discounted on linear"], entrants["sf2 on linear"]
    assert (far["stop_reason"], len(far["scores"]), len(near["scores"])) == ("was far behind", 1, 2)
    assert far["scores"][0][2] < 10 * near["scores"][0][2] < 0


def test_the_innermost_phase_that_lasts_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.02)

    def first_line():
        while not (said := capsys.readouterr().err):
            time.sleep(0.01)
        return said.splitlines()[0]

    with waiting.announced("preparing"):
        assert first_line().startswith("preparing: ")
        with waiting.announced("tuning") as phase:
            phase.share = 0.25
            while not (line := first_line()).startswith("tuning"):
                pass
    assert line.startswith("tuning: 25%, ")
    capsys.readouterr()
    with waiting.silenced(), waiting.announced("scoring"):
        time.sleep(0.1)
    assert not capsys.readouterr().err
