"""`pgtrain solve` and `pgtrain diagnose`."""

from pathlib import Path

import pytest
from helpers import MEAN_DIRECTIONS, QUICK, summary_of

import pgtrain


@pytest.mark.parametrize(
    ("overrides", "optimum"),
    [
        ([], 8.690299),
        (["env=criss_cross", "env.regime=IL"], -0.6706),
        (["env=gridworld", "env.size=4"], 14.2866),
    ],
)
def test_the_saved_policy_earns_the_optimum(cli, overrides, optimum):
    cli("solve", *overrides, "out=run")
    cli("evaluate", "checkpoint=run", "out=again")
    assert summary_of("run")["optimum"] == pytest.approx(optimum, abs=1e-4)
    assert summary_of("again")["gap"] == 0


def test_the_optimal_link_reserves_two_trunks(cli):
    cli("solve", "out=run")
    calls = [[3, 2, 2, 1, 0, 0], [3, 3, 2, 1, 0, 0], [3, 3, 3, 0, 1, 0]]
    assert pgtrain.load_policy("run").act(calls, [True, True]).tolist() == [1, 0, 1]


@pytest.mark.slow
def test_a_finite_horizon_policy_looks_at_the_time(cli, refusal):
    cli("solve", "env=gridworld", "env.size=6", "env.slip=0.6", "env.max_steps=14", "out=run")
    cli("evaluate", "checkpoint=run", "out=again")
    assert summary_of("again")["gap"] == 0
    cli("evaluate", "checkpoint=run", "evaluation.max_states=0", "evaluation.steps=2e5", "out=simulated")
    simulated = summary_of("simulated")
    assert abs(simulated["objective"] - summary_of("run")["optimum"]) < 1.7 * simulated["ci95"]
    assert "no parameters" in refusal("diagnose", "checkpoint=run")
    policy, cells = pgtrain.load_policy("run"), [[row, column] for row in range(5) for column in range(6)]
    early = policy.act(cells).tolist()
    with pytest.raises(pgtrain.InputError, match=r"set policy\.step"):
        policy.act(cells)
    policy.step = 11
    assert policy.act(cells).tolist() != early


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["env=admission_large", "max_states=1e4"], "over 10,000 states"),
        (["env=reentrant"], "is infinite"),
        (["algo=ppo"], "takes no algo"),
    ],
)
def test_solve_refuses(refusal, overrides, words):
    assert words in refusal("solve", *overrides)
    assert not list(Path().iterdir())


@pytest.mark.pictures
def test_a_diagnosis_of_the_link_and_its_recommendation(cli):
    printed = cli("diagnose", "steps=2e6", "out=run").out
    summary = summary_of("run")
    assert summary["exact_gradient"] == pytest.approx(MEAN_DIRECTIONS["gradient"], abs=1e-6)
    rows = {row["overrides"]: row for row in summary["estimators"]}
    online, short, cut = (
        rows[f"algo={name}"]
        for name in ("online", "discounted algo.discount=0.9", "truncated env.truncation_level=7")
    )
    assert (online["bias"], short["bias"], cut["bias"]) == pytest.approx((0, 0.5405, 0.1621), abs=1e-3)
    assert short["steps_needed"] is None
    assert online["variance"] > 30 * cut["variance"]
    assert 0.9 < summary["mixing_rate"] < 0.99
    assert 1000 < summary["mean_cycle_length"] < 8000
    assert printed.endswith(f"recommended: {summary['recommendation']}\n")
    assert Path("run/bias_variance.png").exists()
    cli("train", *QUICK, *summary["recommendation"].split(), "out=trained")
    cli("diagnose", "checkpoint=trained", "steps=1e4", "out=later")
    assert summary_of("later")["objective"] == summary_of("trained")["objective"] > 8.5


def test_cycle_lengths_and_variances_without_the_model(cli):
    light = "env.capacity=3", "steps=1e6"
    cli("diagnose", *light, "out=exact")
    cli("diagnose", *light, "evaluation.max_states=0", "evaluation.steps=1e6", "out=run")
    summary = summary_of("run")
    assert summary["exact_gradient"] is None
    assert summary["mean_cycle_length"] == pytest.approx(summary_of("exact")["mean_cycle_length"], rel=0.05)
    assert all(row["variance"] > 0 and row["bias"] is None for row in summary["estimators"])


@pytest.mark.parametrize("overrides", [["env=gridworld", "env.size=4"], ["policy=example1"]])
@pytest.mark.slow
def test_other_kinds_of_model(cli, overrides):
    cli("diagnose", *overrides, "steps=1e5", "out=run")
    assert any(summary_of("run")["exact_gradient"])


@pytest.mark.parametrize(
    ("overrides", "warned"), [(["env.capacity=30", "env.arrival_rate=[9,8,7]"], True), ([], False)]
)
def test_training_warns_when_regenerations_are_missing(cli, overrides, warned):
    printed = cli(
        "train", *QUICK, "algo=online", *overrides, "evaluation.max_states=0", "evaluation.steps=1e4"
    )
    assert ("relies on regenerations, and saw" in printed.err) == warned
