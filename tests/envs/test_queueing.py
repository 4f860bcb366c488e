"""Queueing networks against formulas and against the figures of Dai and Gluzman."""

from pathlib import Path

import numpy as np
import pytest
from compiled_policies import assert_compiled_equals_autograd
from helpers import learn, shaken, summary_of
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.queueing import Queueing
from pgtrain.envs.reentrant import Reentrant
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP

import pgtrain
from pgtrain.estimators import PPO, SF2, Discounted
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.enumeration import enumerate_model


def assert_cost(env, rule, expected):
    """Both the exact model and the simulator give the expected cost."""
    exact = Evaluator(env).score(env.baselines()[rule])
    simulated = Evaluator(env, steps=2e6, max_states=0).score(env.baselines()[rule])
    assert -exact.value == pytest.approx(expected, rel=1e-4)
    assert exact.mass_at_cut < 1e-6
    assert abs(-simulated.value - expected) < 1.7 * simulated.ci95 < 0.05 * expected


def test_one_queue():
    assert_cost(Queueing(arrival_rate=[0.7], service_rate=[[1]], holding_cost=[2]), "c_mu", 2 * 0.7 / 0.3)


def test_two_servers_share_one_queue():
    load = 0.6
    assert_cost(Queueing(arrival_rate=[2 * load], service_rate=[[1], [1]]), "c_mu", 2 * load / (1 - load**2))


def test_a_jackson_network_with_feedback():
    env = Queueing(arrival_rate=[0.3, 0.1], service_rate=[[1, 0], [0, 0.8]], routing=[[0.1, 0.5], [0.25, 0]])
    first = (0.3 + 0.25 * 0.1) / (0.9 - 0.25 * 0.5)
    loads = np.array([first, (0.1 + 0.5 * first) / 0.8])
    assert_cost(env, "max_weight", (loads / (1 - loads)).sum())


def test_preemptive_priority_and_the_c_mu_rule_is_optimal():
    env = Queueing()  # Loads 0.2 and 0.4, the first class served first.
    second = 0.3 * (1 / 0.75 / 0.8 + (0.2 / 1.5 + 0.4 / 0.75) / (0.8 * 0.4))
    assert_cost(env, "c_mu", 0.2 / 0.8 + second)
    assert -Evaluator(env).optimum() == pytest.approx(0.25 + second, rel=1e-4)


@pytest.mark.parametrize(("regime", "cost"), [("IL", 0.6706), ("BL", 0.8432), ("IM", 2.0836), ("BM", 2.8288)])
def test_criss_cross_optima(regime, cost):
    assert -Evaluator(CrissCross(regime=regime)).optimum() == pytest.approx(cost, abs=1e-4)


@pytest.mark.slow
def test_the_published_cost_of_last_buffer_first_is_that_without_preemption():
    network = Reentrant()
    rule = network.baselines()["last_buffer_first"]
    without, preemptive = (
        Evaluator(env, steps=4e7).score(rule) for env in (Reentrant(preemptive=False), network)
    )
    assert abs(-without.value - 15.749) < 1.7 * without.ci95
    assert abs(-preemptive.value - 15.749) > 5 * preemptive.ci95


@pytest.mark.slow
def test_intervals_cover_the_exact_value_in_heavy_traffic():
    env = Queueing(arrival_rate=[0.9], service_rate=[[1]])
    found = [Evaluator(env, seed, 1e6, max_states=0).score(env.baselines()["c_mu"]) for seed in range(100)]
    assert (
        sum(abs(-item.value - 9) <= item.ci95 for item in found) >= 89
    )  # True 95% fails this 1 time in 200.
    assert all(item.settled for item in found)
    assert sum(abs(-item.value - 8) <= item.ci95 for item in found) < 20


def test_choices_are_classes_in_order_then_idling():
    model = enumerate_model(CrissCross(max_jobs=2))
    masks = {
        tuple(state): mask.astype(int).tolist() for state, mask in zip(model.states, model.masks, strict=True)
    }
    assert masks[0, 0, 0] == [[0, 0, 1], [0, 0, 1]]
    assert masks[0, 1, 1] == [[0, 1, 0], [1, 0, 0]]
    assert masks[1, 0, 1] == [[1, 1, 0], [0, 0, 1]]


def test_compiled_equals_autograd_with_several_heads():
    env = CrissCross(idling=True, max_queue=4)
    assert_compiled_equals_autograd(env, shaken(MLP(env.spaces, [7], floor=0.05), 0.1), enumerate_model(env))


def starving_policy(env):
    policy = Linear(env.spaces)
    policy.layers[0].data[-1, 2] = 1e3  # Server 0 always idles.
    return policy


@pytest.mark.slow
@pytest.mark.parametrize("algo", [PPO(paths=8), SF2(directions=2), Discounted(window=1000)])
def test_an_unstable_policy_cannot_carry_a_path_away(algo):
    env = CrissCross(idling=True)
    policy = starving_policy(env)
    assert learn(algo, env, policy, 2e5).simulator.states.max() < 1500
    assert policy.layers[0].isfinite().all()


def test_an_unstable_policy_gets_no_exact_figure():
    env = CrissCross(idling=True)
    score = Evaluator(env, steps=1e5).score(starving_policy(env))
    assert not score.exact
    assert not score.settled


def test_a_model_too_slow_to_warm_up_is_marked():
    env = Queueing(arrival_rate=[0.999], service_rate=[[1]])
    assert not Evaluator(env, steps=1e6, max_states=0).score(env.baselines()["c_mu"]).settled


def test_an_optimum_that_leans_on_the_cut_is_not_reported():
    assert Evaluator(Queueing(holding_cost=[1, 0.001], idling=True)).optimum() is None


def test_heuristics_keep_both_servers_busy():
    env = Queueing(arrival_rate=[1.1, 0.1], service_rate=[[1, 1], [1, 1]])
    for rule in env.baselines().values():
        assert -Evaluator(env).score(rule).value == pytest.approx(1.2 / (1 - 0.6**2), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrival_rate": [1, 0.3]}, "Station 0 is overloaded"),
        ({"service_rate": [[9, 0], [0, 0.3]]}, "Station 1 is overloaded"),
        ({"service_rate": [[9, 0], [0.1, 0.1], [0, 0.1]]}, "Station 1 is overloaded"),
        ({"service_rate": [[9, 0]]}, "No server can serve class 1"),
        ({"service_rate": [[9]]}, r"env.service_rate\[0\] has 1 entries"),
        ({"routing": [[0.6, 0.6], [0, 0]]}, r"env.routing\[0\] sums to 1.2"),
        ({"routing": [[0, 1], [1, 0]]}, "never leave"),
        ({"holding_cost": [1, -1]}, r"env.holding_cost\[1\]"),
    ],
)
def test_a_faulty_network_is_refused(changes, message):
    with pytest.raises(pgtrain.InputError, match=message):
        Queueing(**changes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_network_from_a_file(cli, encoding):
    text = "# Café\r\narrival_rate: [9, 3e-1]\r\nservice_rate:\r\n\t- [3, 0.75]\r\n"
    Path("my net.yaml").write_bytes(text.encode(encoding))
    overrides = "env=queueing", "env.file=my net.yaml", "env.arrival_rate=[0,0.3]"
    cli("train", *overrides, "steps=0", "logger=csv", "out=run")
    Path("my net.yaml").unlink()
    cli("evaluate", "checkpoint=run", "out=again")
    assert summary_of("again")["objective"] == pytest.approx(-0.4 / 0.6, rel=1e-5)
