"""What a run's pictures show."""

import numpy as np
from pgtrain.envs.queueing import Queueing
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain.reports import plots, policy_picture
from pgtrain.simulators.mdp import describe


class Light(pgtrain.Env):
    start, choices, action_names = (0,), 3, ("north", "east", "south")

    def step(self, state, action, rng):
        return 0.0, 1.0, False


class Valves(pgtrain.Env):
    start, action_bounds, action_names = (0.0,), ((0, 1), (0, 9)), ("hot", "cold")
    step = Light.step


def drawn(env, observations, actions, head=0):
    _, (panel,) = plots.panels(1)
    policy_picture.draw(panel, describe(env), np.array(observations, float), np.array(actions), head)
    return panel.get_ylabel(), panel.collections[0].get_offsets()[:, 1].tolist()


def test_named_choices_are_not_averaged_into_one_that_is_never_taken():
    assert drawn(Light(), [[0], [0], [0], [1]], [[0], [2], [2], [0]]) == ("commonest action", [2, 0])


def test_a_decision_is_pictured_only_where_it_had_a_choice():
    env = Queueing(arrival_rate=[0.3] * 5, service_rate=[[1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
    visits = policy_picture.visits(describe(env), Linear(env.spaces), greedy=False)
    assert list(visits) == [1, 2]
    assert visits[1][0][:, 1:3].min() == visits[2][0][:, 3:].min() == 1
    assert visits[1][0][:, 3:].min() == 0


def test_each_real_action_has_its_name():
    assert drawn(Valves(), [[0], [0], [1]], [[0, 2], [0, 4], [1, 9]], head=1) == ("mean cold", [3, 9])


def test_an_unstable_start_is_cut_from_the_curve_and_the_best_baseline_is_not():
    bottom, top = plots._limits([-900, -10.2, -10.1, -10], -10, {"good": -20, "bad": -500})
    assert -30 < bottom < -20 < -10 < top
