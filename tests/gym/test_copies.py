"""The copies that paths step are the user's model, each with random numbers of its own."""

import pickle
import random
from decimal import Decimal
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from gymnasium.utils import EzPickle
from pgtrain.envs.gridworld import Gridworld

from pgtrain import InputError, gym
from pgtrain.evaluation import simulated
from pgtrain.gym.instances import maker_of_copies
from pgtrain.rollout.rules import RandomPlay
from pgtrain.simulators.external.pickling import pickled
from pgtrain.simulators.mdp import describe


def score(env, paths=100):
    return simulated.estimate(describe(env), RandomPlay(), 100, 0, path_count=paths)


class Week(gymnasium.Env):
    """`begin` is called by reset, and `pay` by step."""

    action_space, observation_space = spaces.Discrete(2), spaces.Box(0, 1, (1,))

    def __init__(self, begin=lambda it, seed: None, pay=lambda it: 1, days=7):
        self.begin, self.pay, self.days, self.own = begin, pay, days, np.random.default_rng(42)

    def reset(self, seed=None, options=None):
        self.day = 0
        self.begin(self, seed)
        return np.float32([0]), {}

    def step(self, action):
        self.day += 1
        return np.float32([0]), self.pay(self), self.day >= self.days, False, {}


class Kiosk(Week, EzPickle):
    def __init__(self, days=120):
        EzPickle.__init__(self)  # As in many files, the arguments are not passed on.
        super().__init__(days=days)


class Forgetful(Week):
    def __reduce__(self):
        return Forgetful, (self.begin, self.pay, 120)


def paid_at_the_end():
    made = Week(days=365)
    return wrappers.TransformReward(made, lambda _: 365 * (made.day == 365))


@pytest.mark.parametrize(
    "made", [Kiosk(365), wrappers.TimeLimit(Kiosk(365), 999), Forgetful(days=365), paid_at_the_end()]
)
def test_the_copies_of_an_instance_are_that_instance(made):
    env = gym.make(made)
    assert score(env, 3).value == 365
    assert env.most_paths() == (1 if isinstance(made, Forgetful) else None)


def test_a_worker_makes_no_copy_that_pickling_has_changed():
    made = Kiosk(365)
    with pytest.raises(InputError, match="another days"):
        pickle.loads(pickled(maker_of_copies(made, lambda: made)[0], by_value=False))()


def test_an_adapter_can_be_brought_back():
    assert gym.make(gym.GymAdapter(Gridworld(3))).most_paths() is None


@pytest.fixture(autouse=True)
def _program_has_drawn():
    random.random(), np.random.rand()


def set_own(it, generator):
    it.own = generator


def draw_ahead(it, generator):
    it.demands = generator.poisson(2, 8)


@pytest.mark.parametrize(
    ("begin", "pay"),
    [
        (lambda it, seed: gymnasium.Env.reset(it, seed=42), lambda it: it.np_random.poisson(2)),
        (lambda it, seed: None, lambda it: it.own.poisson(2)),
        (lambda it, seed: None, lambda it: it.np_random.poisson(2)),
        (lambda it, seed: set_own(it, np.random.RandomState(42)), lambda it: it.own.poisson(2)),
        (lambda it, seed: np.random.seed(42), lambda it: np.random.poisson(2)),
        (lambda it, seed: random.seed(42), lambda it: random.gauss(2, 2**0.5)),
        (lambda it, seed: torch.manual_seed(42), lambda it: torch.poisson(torch.tensor(2.0))),
        (lambda it, seed: draw_ahead(it, np.random.default_rng(seed)), lambda it: it.demands[it.day]),
    ],
)
def test_episodes_are_independent_samples_whatever_seeds_the_generator(begin, pay, caplog):
    found = score(gym.make(lambda: Week(begin, pay)))
    assert abs(found.value - 14) < 1.5 * found.ci95 < 1.5
    assert not caplog.text


def draw_at_once(it, seed):
    it.demands = np.random.default_rng(42).poisson(2, 8)


@pytest.mark.parametrize(
    ("begin", "pay"),
    [
        (lambda it, seed: draw_ahead(it, np.random.default_rng(42)), lambda it: it.demands[it.day]),
        (draw_at_once, lambda it: it.demands[it.day]),
        (
            lambda it, seed: (np.random.seed(42), np.random.rand()),
            lambda it: np.random.rand() + it.own.random(),
        ),
        (lambda it, seed: None, lambda it: (np.random.seed(it.day), np.random.rand())[1]),
    ],
)
@pytest.mark.parametrize("noise", [0, 1], ids=["exact sensor", "noisy sensor"])
def test_a_fixed_seed_that_cannot_be_overruled_is_refused(begin, pay, noise):
    def sensed(observation):
        return observation + (random.random() if noise else 0)

    with pytest.raises(InputError, match="draws from a fixed seed"):
        gym.make(lambda: wrappers.TransformObservation(Week(begin, pay), sensed, None))


@pytest.mark.parametrize(
    ("begin", "pay"),
    [
        (lambda it, seed: None, lambda it: 2),
        (lambda it, seed: gymnasium.Env.reset(it, seed=42), lambda it: 2),
        (lambda it, seed: np.random.seed(42), lambda it: 2),
        (draw_at_once, lambda it: 2 + it.demands[0] * (it.own.random() < 1e-9)),
    ],
)
def test_a_model_that_is_deterministic_or_has_a_fixed_map_is_taken(begin, pay, caplog):
    assert (score(gym.make(lambda: Week(begin, pay))).value, caplog.text) == (14, "")


def test_a_generator_that_all_copies_share_goes_on_drawing():
    shared = np.random.default_rng(0)
    env = gym.make(lambda: Week(pay=lambda it: shared.poisson(2)))
    assert (env.most_paths(), score(env).value) == (None, pytest.approx(14, abs=1.5))


def test_no_limit_is_stated_but_the_models_own_and_trying_it_takes_few_steps():
    steps = []
    year = lambda: Week(pay=lambda it: steps.append(1) or 1, days=17_520)  # noqa: E731
    assert gym.make(year).time_limit is None
    assert len(steps) < 2500
    assert gym.make(wrappers.TimeLimit(year(), 20_000)).time_limit == 20_000
    assert gym.make(lambda: wrappers.TimeLimit(year(), 500), max_steps=900).time_limit == 500


@pytest.mark.parametrize(
    "reward",
    [Decimal(2), Fraction(2), np.uint8(2), np.float16([2]), [2], torch.tensor(2.0, requires_grad=True)],
)
def test_a_reward_may_be_a_number_of_any_type(reward):
    assert score(gym.make(lambda: Week(pay=lambda it: reward)), 3).value == 14


@pytest.mark.parametrize("reward", [None, "2", np.ones(2), np.nan, 1j])
def test_any_other_reward_is_refused(reward):
    with pytest.raises(InputError, match=r"step gave the reward .*: give a finite number"):
        score(gym.make(lambda: Week(pay=lambda it: reward)))


class Ward:
    action_space, observation_space = Week.action_space, Week.observation_space


@pytest.mark.parametrize(
    ("source", "words"),
    [
        *((source, "subclass of gymnasium.Env") for source in (Ward, Ward(), lambda: None)),
        (gymnasium.Env, "has no observation_space"),
    ],
)
def test_what_is_no_environment_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        gym.make(source)


class DrawsAsItIsMade(Week):
    def __init__(self):
        price = np.random.randn() + random.gauss() + float(torch.randn(()))
        super().__init__(pay=lambda it: price)


@pytest.mark.parametrize("source", ["FrozenLake-v1", "CartPole-v1", DrawsAsItIsMade])
def test_the_programs_random_numbers_do_not_move(source):
    def draws():
        return np.random.randn(), random.gauss(), float(torch.randn(()))

    def after(work):
        np.random.seed(1), random.seed(1), torch.manual_seed(1), draws()  # Each keeps a second normal.
        work()
        return draws()

    assert after(lambda: score(gym.make(source), 3)) == after(lambda: None)


def test_copies_that_draw_their_own_parameters_give_an_honest_and_repeatable_figure():
    one, other = (score(gym.make(DrawsAsItIsMade)) for _ in range(2))
    assert one.value == other.value
    assert abs(one.value) < 1.5 * one.ci95 < 5
