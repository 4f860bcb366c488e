"""What random play shows of a model."""

import pytest
from chain import Chain
from small_models import Catalogue, Fishery, House, Queue, Regulator

from pgtrain import Env
from pgtrain.simulators.mdp import describe
from pgtrain.tuning.probe import Probe


def probe(env, seed):
    return Probe(describe(env), seed)


def test_a_runaway_is_told_from_a_clock_and_from_a_stable_queue():
    runaway = probe(Queue(arrival=0.6), 0).runaway
    assert (runaway.entry, runaway.explosive) == (1, False)
    assert runaway.reached == pytest.approx(0.2 * runaway.steps, rel=0.1)
    assert not any(probe(Queue(arrival=0.3), seed).starts_badly for seed in range(10))


@pytest.mark.parametrize("never", [float("inf"), 1e30])
def test_a_number_that_stands_for_never_is_no_runaway(never):
    class Idle(Env):
        start, choices = (never,), 2

        def step(self, state, action, rng):
            state[0] = rng.exponential(1.0) if action[0] else never
            return action[0], 1.0, False

    assert (probe(Idle(), 0).starts_badly, probe(Idle(), 0).memory) == (False, 1)


def test_explosive_growth():
    assert probe(Regulator(), 0).runaway.explosive


def test_a_costly_start_does_not_hide_a_runaway():
    """The first backlog costs more than the stock that piles up over the next steps."""
    assert probe(Chain(lead_time=4, penalty=39), 0).runaway.name == "shop"


def test_a_trap():
    assert (probe(Fishery(), 0).trap, probe(Fishery(), 0).runaway) == (0, None)
    assert probe(Catalogue(), 0).trap is None


@pytest.mark.parametrize("steps", [10, 100, 500])
def test_memory_is_within_a_factor_of_two_or_so(steps):
    assert steps / 2 < probe(Catalogue(stickiness=1 - 1 / steps), 0).memory < 2.7 * steps


def test_a_models_own_word_on_mixing_stands():
    env = Catalogue()
    assert probe(env, 0).mixing_steps > 50
    env.mixing_steps = 7
    assert probe(env, 0).mixing_steps == 7


@pytest.mark.parametrize("seed", range(3))
def test_labels_are_told_from_amounts(seed):
    assert probe(Catalogue(stickiness=0.9), seed).labels == [[0, 0, 30]]
    assert probe(Queue(), seed).labels == []


def test_episodes_and_the_cost_of_a_step():
    assert probe(House(), 0).episode_lengths.mean() == pytest.approx(2, abs=0.6)

    class Laborious(Queue):
        def step(self, state, action, rng):
            return sum(rng.random() for _ in range(200)), 1.0, False

    assert probe(Laborious(), 0).step_seconds >= 16 * probe(Queue(), 0).step_seconds
