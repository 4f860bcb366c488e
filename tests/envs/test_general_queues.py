"""General times, non-preemptive service and pools, against formulas and published figures."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import summary_of
from pgtrain.envs.durations import Durations
from pgtrain.envs.queueing import Network, Queueing
from pgtrain.envs.reentrant import Reentrant
from pgtrain.envs.traffic import analyse
from scipy.optimize import brentq

import pgtrain
from pgtrain.evaluation.evaluator import Evaluator

HYPER = {"arrival_distribution": "hyperexponential", "service_distribution": "hyperexponential"}
CLOCKED = {"service_distribution": "erlang", "service_cv": 1}
"""Exponential times, stepped by clocks."""


def assert_simulates(env, expected, wrong, rule="c_mu", steps=4e6):
    score = Evaluator(env, steps=steps, max_states=0).score(env.baselines()[rule])
    assert abs(-score.value - expected) < 1.7 * score.ci95 < abs(-score.value - wrong) / 1.5


def exact_cost(env):
    score = Evaluator(env).score(env.baselines()["c_mu"])
    assert score.exact
    return -score.value


def erlang_c(servers, offered):
    """The chance of waiting."""
    full = offered**servers / math.factorial(servers) / (1 - offered / servers)
    return full / (full + sum(offered**busy / math.factorial(busy) for busy in range(servers)))


def in_a_pool(servers, offered):
    return offered + erlang_c(servers, offered) * offered / (servers - offered)


def cobham(arrivals, loads, residual):
    """The waiting jobs of each class, without preemption. The first class has priority."""
    above = np.cumsum([0, *loads])
    return np.array(arrivals) * residual / ((1 - above[:-1]) * (1 - above[1:]))


@pytest.mark.parametrize(
    ("name", "cv", "square"),
    [
        ("fixed", None, 0),
        ("erlang", None, 1 / 2),
        ("erlang", 0.5, 1 / 4),
        ("lognormal", 0.8, 0.64),
        ("hyperexponential", None, 2.28),
        ("hyperexponential", 2.5, 6.25),
    ],
)
def test_pollaczek_khinchine(name, cv, square):
    env = Queueing(arrival_rate=[0.3], service_rate=[[0.5]], service_distribution=name, service_cv=cv)
    assert_simulates(env, 0.6 + 0.36 * (1 + square) / 0.8, wrong=0.6 / 0.4)


def test_the_usual_hyperexponential_is_the_published_one():
    times = Durations("service", "hyperexponential", None, 1)
    assert (times.long_mean[0], times.long_chance[0]) == pytest.approx((1.8, 0.5))


@pytest.mark.parametrize(
    ("name", "transform"),
    [
        ("fixed", lambda s: math.exp(-s)),
        ("erlang", lambda s: (1 + s / 2) ** -2),
        ("hyperexponential", lambda s: 0.5 / (1 + 1.8 * s) + 0.5 / (1 + 0.2 * s)),
    ],
)
def test_general_arrivals_at_an_exponential_server(name, transform):
    root = brentq(lambda x: transform((1 - x) / 0.6) - x, 0, 0.99)
    env = Queueing(arrival_rate=[0.6], service_rate=[[1]], arrival_distribution=name)
    assert_simulates(env, 0.6 / (1 - root), wrong=0.6 / 0.4)


def test_cobham_with_exponential_service():
    env = Queueing(preemptive=False, holding_cost=[3, 1])
    expected = (cobham([0.3, 0.3], [0.2, 0.4], 0.2 / 1.5 + 0.4 / 0.75) + np.array([0.2, 0.4])) @ [3, 1]
    assert exact_cost(env) == pytest.approx(expected, rel=1e-4)
    assert -Evaluator(env).optimum() == pytest.approx(expected, rel=1e-4)
    assert_simulates(env, expected, wrong=exact_cost(Queueing(holding_cost=[3, 1])))


@pytest.mark.parametrize("preemptive", [False, True])
def test_priorities_with_a_distribution_for_each_class(preemptive):
    """A preempted job resumes where it stopped."""
    times = {"service_distribution": ["lognormal", "fixed"], "service_cv": [0.5, None]}
    env = Queueing(preemptive=preemptive, holding_cost=[3, 1], **times)
    first, second = 0.2 / 1.5 * 1.25 / 2, 0.4 / 0.75 / 2
    waiting = cobham([0.3, 0.3], [0.2, 0.4], first + second)
    without = (waiting + np.array([0.2, 0.4])) @ [3, 1]
    resuming = 3 * (0.2 + 0.3 * first / 0.8) + 0.4 / 0.8 + waiting[1]
    assert_simulates(env, *((resuming, without) if preemptive else (without, resuming)))


@pytest.mark.parametrize("preemptive", [False, True])
def test_erlang_c(preemptive):
    keys = {"arrival_rate": [7.5], "service_rate": [[1]], "servers": 10, "preemptive": preemptive}
    assert exact_cost(Queueing(**keys)) == pytest.approx(in_a_pool(10, 7.5), rel=1e-4)
    assert_simulates(Queueing(**keys, **CLOCKED), in_a_pool(10, 7.5), wrong=in_a_pool(11, 7.5))


@pytest.mark.parametrize("preemptive", [False, True])
def test_priorities_in_a_pool(preemptive):
    """The dearest class is the last, so that class order would not do."""
    keys = {"arrival_rate": [0.8, 1.2], "service_rate": [[1, 1]], "holding_cost": [1, 4]}
    keys |= {"servers": [3], "preemptive": preemptive}
    without = (cobham([1.2, 0.8], [0.4, 0.8 / 3], erlang_c(3, 2) / 3) + np.array([1.2, 0.8])) @ [4, 1]
    resuming = in_a_pool(3, 2) + 3 * in_a_pool(3, 1.2)
    expected, wrong = (resuming, without) if preemptive else (without, resuming)
    assert exact_cost(Queueing(**keys)) == pytest.approx(expected, rel=1e-4)
    assert_simulates(Queueing(**keys, **CLOCKED), expected, wrong)


@pytest.mark.slow
@pytest.mark.parametrize("preemptive", [False, True])
def test_clocks_agree_with_events_where_pools_share_classes_and_jobs_return(preemptive):
    keys = {"arrival_rate": [0.9, 0.4], "service_rate": [[1, 0.3], [0.2, 0.9]], "servers": [2, 1]}
    keys |= {"routing": [[0.1, 0.4], [0.2, 0]], "holding_cost": [1, 2], "max_queue": 9}
    ours, other = (exact_cost(Queueing(**keys, preemptive=kind)) for kind in (preemptive, not preemptive))
    assert_simulates(Queueing(**keys, preemptive=preemptive, **CLOCKED), ours, wrong=other)


def test_a_pool_that_nobody_waits_for_holds_its_offered_load_whatever_the_times():
    keys = {"arrival_rate": [2, 0], "service_rate": [[1, 0], [0, 0.5]], "routing": [[0, 1], [0, 0]]}
    env = Queueing(**keys, servers=30, arrival_distribution="fixed", service_distribution="fixed")
    score = Evaluator(env, steps=1e6).score(env.baselines()["c_mu"])
    assert -score.value == pytest.approx(2 + 4, rel=1e-6)  # Every clock ties with another.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "published", "margin"),
    [({}, 17.4, 0.4), ({"line": 2}, 18.8, 0.5), (HYPER, 37.8, 1.3), ({"line": 2, **HYPER}, 39.4, 1.4)],
)
def test_the_published_costs_of_the_c_mu_rule(keys, published, margin):
    """Che, Dong and Namkoong's, at six classes."""
    env = Reentrant(**keys)
    score = Evaluator(env, steps=6e7).score(env.baselines()["c_mu"])
    assert abs(-score.value - published) < margin + score.ci95 < 0.06 * published


def test_both_lines_load_every_station_alike():
    for line in (1, 2):
        assert Reentrant(stations=5, line=line).traffic.load == pytest.approx([0.9] * 5)
    assert np.count_nonzero(Reentrant(line=2).traffic.arrival_rate) == 1


def test_the_policy_sees_only_queue_lengths():
    assert Reentrant(preemptive=False, servers=2, **HYPER).spaces == Reentrant().spaces


def test_an_empty_network_regenerates_only_under_poisson_arrivals(cli):
    assert Queueing(service_distribution="fixed").defines("regenerates")
    with pytest.raises(pgtrain.InputError, match="needs a regeneration state"):
        pgtrain.train(Queueing(arrival_distribution="fixed"), algo=pgtrain.estimators.Online())


@pytest.mark.slow
def test_a_general_network_trains_checks_and_loads(cli):
    keys = "env=criss_cross", "env.service_distribution=[fixed,erlang,lognormal]", "env.preemptive=false"
    cli("check", *keys, "env.servers=[1,2]")
    cli("train", *keys, "steps=2e4", "evaluation.steps=1e5", "logger=csv", "out=run")
    cli("evaluate", "checkpoint=run", "evaluation.steps=1e5", "out=again")
    assert summary_of("again")["objective"] == summary_of("run")["objective"]
    assert "more that the policy does not see" in summary_of("run")["start"]
    assert "only if all its times are exponential" in summary_of("run")["why_no_optimum"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"servers": [1, 2]}, "env.servers has 2 entries"),
        ({"servers": 0}, "env.servers is 0"),
        ({"servers": "two"}, "env.servers is 'two'"),
        ({"servers": 2, "arrival_rate": [3, 0.3]}, "Station 0 is overloaded"),
        ({"preemptive": "no"}, "env.preemptive"),
        ({"service_distribution": "log-normal"}, "did you mean lognormal"),
        ({"service_distribution": ["fixed"]}, "env.service_distribution has 1 entries"),
        ({"arrival_cv": 2}, "env.arrival_cv is 2, but exponential times have 1"),
        ({"service_distribution": "erlang", "service_cv": [1, 3]}, r"For erlang times, env.service_cv\[1\]"),
        ({"service_distribution": "hyperexponential", "service_cv": 1}, "above 1"),
    ],
)
def test_faulty_keys_are_refused(changes, message):
    with pytest.raises(pgtrain.InputError, match=message):
        Queueing(**changes)


def test_a_job_that_ends_as_another_arrives_makes_room_for_it():
    times = {"arrival_distribution": "fixed", "service_distribution": "fixed"}
    env = Queueing(arrival_rate=[1], service_rate=[[1]], max_jobs=1, **times)
    assert Evaluator(env, steps=1e5).score(env.baselines()["c_mu"]).value == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("servers", [5, 50, 500])
def test_a_pool_is_often_in_its_truncation_set(servers):
    env = Queueing(arrival_rate=[0.8 * servers], service_rate=[[1]], servers=servers)
    weights = np.cumprod([1] + [0.8 * servers / min(jobs, servers) for jobs in range(1, 2000)])
    assert 0.2 < weights[: env.level + 1].sum() / weights.sum() < 0.7


def test_a_subclass_can_have_pools():
    @dataclass(kw_only=True)
    class Pool(Queueing):
        servers: int = 2

    class Scaled(Network):
        def description(self):
            return analyse([0.5 * self.servers], [[1]], None, None).with_pools(self.servers)

    assert (Pool().traffic.servers.tolist(), Scaled(servers=3).traffic.servers.tolist()) == ([2], [3])


@pytest.mark.parametrize("keys", [{}, {"preemptive": False}])
@pytest.mark.parametrize("size", [1, 3])
def test_a_subclass_keeps_its_own_observation(size, keys):
    class Total(Queueing):
        observation_size = size

        def observe(self, state, observation):
            observation[:] = state[0] + state[1]

    env = Total(max_jobs=5, **keys)
    state = env.start.copy()
    state[:2] = 2, 3
    assert env.spaces.observation_size == size
    assert env.at_cut(state[None], None).tolist() == [True]


def test_clocks_refuse_events_that_they_would_ignore():
    class Free(Queueing):
        def apply(self, state, action, event, duration):
            return 0.0, super().apply(state, action, event, duration)[1]

    assert Free().events == 4
    with pytest.raises(pgtrain.InputError, match=r"Free.apply .* override move"):
        Free(**CLOCKED)


def test_a_plan_starts_from_queue_lengths_and_admits_that_it_sees_the_clocks(caplog):
    plan = pgtrain.plan(Queueing(**CLOCKED), state=[3, 3], horizon=2, trees=200)
    assert set(plan.q) == {0, 1}
    assert "too hopeful" in caplog.text
