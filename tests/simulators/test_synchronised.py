"""Synchronised streams keep each path's law, and keep two policies' paths together."""

import numpy as np
import pytest
from helpers import errors_from
from pgtrain.envs.queueing import Queueing
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators import stepper
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose, Stream
from pgtrain.simulators.synchronised import NumberedStreams, RacingStreams, synchronised_stream


def test_a_stream_does_not_depend_on_the_draws_of_another():
    found = []
    for others in (0, 5):
        streams = NumberedStreams(2)
        streams.seek(7)
        drawn = [streams.random() for _ in range(others)]
        streams.use_stream(1)
        found.append((streams.random(), int(streams.counter[0])))
    assert found[0] == found[1]
    assert found[0][0] not in drawn


def test_racing_picks_in_proportion_to_rates_that_keep_changing():
    streams, rates = RacingStreams(3), np.array([[3.0, 1, 0], [1, 0, 4], [1, 1, 2]])
    streams.seek(1)
    last, after = 0, [[], [], []]
    for _ in range(9000):
        event = streams.pick(rates[last], rates[last].sum())
        after[last].append(np.eye(3)[event])
        last = event
    for seen, row in zip(after, rates, strict=True):
        assert errors_from(seen, row / row.sum()) < 3.5
    assert errors_from(after[2], [1 / 3] * 3) > 10


@pytest.mark.parametrize("times", ["exponential", "lognormal"])
def test_two_rules_are_compared_with_far_less_noise(times, monkeypatch):
    env = Queueing(arrival_rate=[0.45, 0.45], service_rate=[[1.5, 0.75]], service_distribution=times)

    def differences():
        mdp, rules, costs = describe(env), env.baselines(), []
        for name in ("c_mu", "max_weight"):
            paths = simulator_of(mdp, 200, 0, Purpose.EVALUATION)
            outcomes = PolicyRunner(rules[name], paths).run(1000)
            costs.append(outcomes.rewards / outcomes.durations)
        return costs[0] - costs[1]

    together = differences()
    monkeypatch.setattr(stepper, "synchronised_stream", lambda mdp: Stream())
    apart = differences()
    assert together.var() < apart.var() / 4
    assert errors_from(apart - together, 0) < 3.5


class RandomStart(pgtrain.EventEnv):
    start, choices, events, continuous_time, episodic = (0,), 2, 2, True, True
    chances = np.ones(4)

    def reset(self, state, rng):
        state[0] = rng.pick(self.chances, 4.0)

    def weigh(self, state, action, weights):
        weights[:] = 1.0

    def apply(self, state, action, event, duration):
        return 1.0 * state[0], True


def test_a_models_own_pick_is_not_taken_for_an_event():
    env = RandomStart()
    score = Evaluator(env, steps=2e4, max_states=0).score(Linear(env.spaces))
    assert abs(score.value - 1.5) < 2 * score.ci95 < 0.2


def test_a_count_of_streams_must_be_positive():
    class Silent(Queueing):
        def stream_count(self):
            return 0

    with pytest.raises(pgtrain.InputError, match=r"Silent.stream_count\(\)"):
        synchronised_stream(describe(Silent(service_distribution="fixed")))
