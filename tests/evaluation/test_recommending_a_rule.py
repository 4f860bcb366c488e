"""A run that does not beat a baseline recommends that, and all that uses the run follows it or says so."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import summary_of
from named_models import Crew
from pgtrain.envs.admission import Admission
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.linear import Linear
from small_models import Queue, Regulator

import pgtrain
from pgtrain.actions import Amount, Choice
from pgtrain.estimators import SF2
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate, mean_of
from pgtrain.evaluation.recommendation import chosen_rule
from pgtrain.evaluation.rule_policy import RulePolicy
from pgtrain.reports.terminal import summary_rows
from pgtrain.rollout.query import BatchQuery, likeliest_actions
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.sampling import visited_states
from pgtrain.storage import checkpoint

MODEL = "env._target_=test_recommending_a_rule.Orders"
UNTRAINED = {"algo": SF2(), "steps": 0}


@dataclass
class UpTo:
    level: int = 4

    def __call__(self, seen):
        return self.level - seen[0]


@dataclass
class Orders(pgtrain.Env):
    """It is best to order up to the target. An untrained policy orders nothing, or at random."""

    target: int = 6

    start, choices, state_names, mixing_steps = (0,), 8, ("stock",), 1

    def step(self, state, action, rng):
        cost, state[0] = abs(state[0] + action[0] - self.target), rng.integers(3)
        return -1.0 * cost, 1, False

    def baselines(self):
        return {"up_to": UpTo()}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return pgtrain.train(Orders(), out=tmp_path_factory.mktemp("rule") / "run", **UNTRAINED)


def column(file, name):
    with Path(file).open(encoding="utf-8-sig") as text:
        return [float(row[name]) for row in csv.DictReader(text)]


def test_the_summary_and_the_checkpoint_have_the_rule(result):
    summary, rows = summary_of(result.folder), dict(summary_rows(result.summary))
    assert (summary["recommended"], summary["recommended_rule"]) == ("rule", "up_to")
    assert (summary["recommended_objective"], summary["recommended_gap"]) == (0, 0)
    assert summary["network_objective"] == max(summary["objective"], summary["greedy_objective"]) < -1
    assert "(the rule up to; exact)" in rows["recommended"]
    assert "worse than the rule" in rows["network"]
    rule = checkpoint.read(result.folder)["rule"]
    assert (rule["name"], rule["fields"]) == ("up_to", {"level": 6})


def test_an_agent_needs_the_model(result, caplog):
    for given in (result.folder, result, result.policy):
        assert [pgtrain.Agent(given, env=Orders(target=2)).decide([stock]) for stock in (1, 9)] == [5, 0]
    for given in (result.folder, result):
        with pytest.raises(pgtrain.InputError, match=r"recommends the rule 'up_to'.*env=.*network=True"):
            pgtrain.Agent(given)
    with pytest.raises(pgtrain.InputError, match=r"Queue.baselines\(\) does not give"):
        pgtrain.Agent(result, env=Queue())
    network = pgtrain.load_policy(result.folder, network=True)
    assert (pgtrain.Agent(network, greedy=True, env=Orders()).decide([1]), caplog.text) == (0, "")


def test_what_holds_only_the_network_says_so(result, cli, caplog):
    pgtrain.Agent(pgtrain.load_policy(result.folder))
    assert caplog.text.count("recommends the rule 'up_to'") == 2
    printed = cli("export", f"checkpoint={result.folder}", MODEL, "format=csv", "out=table")
    assert "recommends the rule 'up_to'" in printed.err


def test_decide_acts_by_the_rule(result, cli, refusal):
    Path("today.csv").write_text("stock\n0\n2\n")
    keys = "decide", f"checkpoint={result.folder}", "states=today.csv"
    assert "by the rule up_to" in cli(*keys, MODEL, "out=rule").out
    assert column("rule/decisions.csv", "action") == [6, 4]
    assert f"add {MODEL}. To act by the network, add network=true" in refusal(*keys)
    assert "rule" not in cli(*keys, "network=true", "out=network").out


def test_evaluate_keeps_the_stored_fields(result, cli):
    report = pgtrain.evaluate(Orders(target=5), result.policy)
    assert (report["recommended"], report["recommended_objective"]) == ("rule", pytest.approx(-1))
    for network, figure in (("false", 0), ("true", result.summary["network_objective"])):
        cli("evaluate", f"checkpoint={result.folder}", MODEL, f"network={network}", f"out={network}_run")
        assert summary_of(f"{network}_run")["recommended_objective"] == pytest.approx(figure)


def test_a_resumed_run_decides_anew_and_compare_counts_the_rules(cli, no_plots):
    class Poor(Orders):
        def baselines(self):
            return {"three": lambda seen: 3}

    def run(**keys):
        return pgtrain.train(Poor(), Linear(Poor().spaces), SF2(), out="run", **keys).summary["recommended"]

    assert run(steps=0) == "rule"
    assert "by a rule" in cli("compare", "run", "out=table").out
    assert run(steps=1e5, resume="run") == "greedy"
    assert [checkpoint.read(f"run/{name}.ckpt")["rule"] for name in ("last", "best")] == [None, None]


def test_in_a_tie_the_rule_is_recommended_and_the_network_still_serves(caplog):
    class Idle(Orders):
        def baselines(self):
            return {"nothing": lambda seen: 0}

    tied = pgtrain.train(Idle(target=0), **UNTRAINED)
    assert (tied.summary["recommended"], tied.summary["network_is_behind"]) == ("rule", False)
    assert pgtrain.Agent(tied).decide([1]) == 0
    assert "The network acts in its place" in caplog.text


def test_choosing_among_equal_noisy_figures_does_not_flatter():
    draws, chosen = np.random.default_rng(0).normal(size=(400, 3, 32)), []
    for samples in draws:
        *rules, policy = (Estimate(row.mean(), mean_of(row).ci95, samples=row) for row in samples)
        name = chosen_rule(policy, dict(enumerate(rules)), lambda _: False)
        chosen.append((policy if name is None else rules[name]).value)
    error = np.std(chosen) / np.sqrt(len(chosen))
    assert abs(np.mean(chosen)) < 4 * error < draws.mean(axis=2).max(axis=1).mean() / 3


class Dated(pgtrain.Env):
    """Going earns what the row says, and uses fuel."""

    start, actions, episodic, horizon = {"pay": 0.0}, {"go": Choice(2)}, True, 1
    pays = (1, 1, -1)

    def scenarios(self):
        splits = zip(("train", "validation", "test"), self.pays, strict=True)
        return {split: {"pay": [pay * 1.0] * rows} for rows, (split, pay) in enumerate(splits, 2)}

    def step(self, state, action, rng):
        return state["pay"] * action["go"], 1, False, {"fuel": 1.0 * action["go"]}

    def baselines(self):
        return {"always": lambda seen: {"go": 1}}


def test_the_test_rows_do_not_choose(no_plots):
    summary = pgtrain.train(Dated(), out="run", evaluation={"steps": 4000}, **UNTRAINED).summary
    assert (summary["recommended"], summary["recommended_objective"]) == ("rule", -1)
    assert [split["objective"] for split in summary["splits"].values()] == [1, 1, -1]
    assert summary["kpis"]["fuel"] == 1 > summary["network_kpis"]["fuel"]
    assert column("run/scenarios.csv", "objective") == [-1] * 4
    assert np.mean(column("run/scenarios.csv", "network_objective")) == pytest.approx(
        summary["network_objective"]
    )


@pytest.mark.parametrize(
    ("limit", "pay", "recommended"), [("at_most", 1, "greedy"), ("at_least", -1, "rule")]
)
def test_limits_come_before_the_objective(limit, pay, recommended):
    env = type("Limited", (Dated,), {limit: {"fuel": 0.5}, "pays": (pay,) * 3})()
    (policy := Linear(env.spaces)).greedy = True
    summary = Evaluator(env, steps=400).report(policy, chooses=True)
    assert (summary["recommended"], summary["constraints_met"]) == (recommended, True)


@pytest.mark.slow
@pytest.mark.parametrize("serves", [1, 0])
def test_a_run_that_runs_away_ends_with_a_rule_that_does_not(serves, no_plots):
    class Ruled(Queue):
        def baselines(self):
            return {"fixed": lambda seen: serves}

    def run():
        algo, evaluation = SF2(step_size=1e-12), {"steps": 1e5, "max_states": 0}
        idle = torch.nn.Linear(1, 2)
        idle.load_state_dict({"weight": torch.zeros(2, 1), "bias": torch.tensor([9.0, 0.0])})
        return pgtrain.train(Ruled(), idle, algo, steps=6e5, evaluation=evaluation).summary

    if serves:
        summary = run()
        assert (summary["recommended"], summary["runaway"]) == ("rule", None)
        assert "keeps growing" in summary["network_runaway"]
    else:
        with pytest.raises(pgtrain.InputError, match="Training diverged"):
            run()


class Steered(Regulator):
    def baselines(self):
        return {"hard": lambda seen: -50 * seen[0]}


class Stores(pgtrain.BatchEnv):
    start, entities = {"stock": torch.zeros(3)}, ("stock",)
    actions = {"order": Amount(0, 4, each=True)}

    def step(self, state, action):
        stock = state["stock"] + action["order"] - 4 * torch.rand_like(state["stock"])
        return {"stock": stock}, -stock.abs(), 1, False

    def baselines(self):
        return {"fill": lambda seen: {"order": 3 - seen["stock"]}}


@pytest.mark.slow
@pytest.mark.parametrize("model", [Admission, CrissCross, LostSales, Crew, Steered])
def test_a_stored_rule_takes_the_actions_that_were_scored(model):
    mdp = (evaluator := Evaluator(model(), steps=1000, max_states=0)).mdp
    summary = evaluator.report(pgtrain.policies.wrapping.wrapped(Linear(mdp.spaces), mdp.spaces))
    states, query = visited_states(mdp, RandomPlay(), 0, 256), BatchQuery(mdp)
    for name, fields in summary["baselines_parameters"].items():
        scored = query.rule_targets(evaluator.baselines[name], states)
        taken = likeliest_actions(RulePolicy(mdp, {"name": name, "fields": fields}), *query.observe(states))
        assert np.array_equal(taken, scored if mdp.continuous else scored.argmax(-1))


@pytest.mark.parametrize(
    ("env", "seen", "mask", "action"),
    [
        (Stores(), {"stock": [-9, 1, 2.5, 7]}, None, [4, 2, 0.5, 0]),
        (Crew(), {"wear": [2, 1, 2, 1], "loss": [1, 3, 9, 1]}, {"repair": [1, 1, 0, 1]}, [0, 1, 0, 0]),
    ],
)
def test_a_rule_acts_feasibly_for_any_number_of_entities(env, seen, mask, action):
    policy = Linear(env.spaces)
    policy.recommended_rule = {"name": next(iter(env.baselines())), "fields": {}}
    (taken,) = pgtrain.Agent(policy, env=env).decide(seen, mask).values()
    assert taken.tolist() == action
