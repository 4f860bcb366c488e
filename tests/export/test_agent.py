"""`Agent` takes the actions that pgtrain scored."""

import gc
import pickle

import numpy as np
import pytest
from helpers import shaken
from pgtrain.models.linear import Linear

import pgtrain
from pgtrain import InputError
from pgtrain.evaluation import simulated
from pgtrain.rollout.rules import Heuristic
from pgtrain.simulators.mdp import describe
from pgtrain.spaces import Hints, Spaces


def expected_price(agent, begin):
    """By backward induction on the agent's own answers."""
    value = 0.0
    for step in (4, 3, 2, 1):
        sold = []
        for offer in range(1, 11):
            begin(agent)
            for earlier in range(step):
                agent.decide([min(earlier, 1)], time=earlier + 1)
            sold.append(offer if agent.decide([offer], time=step + 1) else value)
        value = np.mean(sold)
    return value


def test_a_finite_horizon_is_played_step_by_step(cli):
    cli("solve", "env._target_=own.Sale", "out=run")
    agent = pgtrain.Agent("run")
    assert expected_price(agent, pgtrain.Agent.reset) == pytest.approx(7.915)
    assert expected_price(agent, lambda agent: None) == pytest.approx(7.915)  # The clock goes back.
    agent.reset()
    assert [agent.decide([5]) for _ in range(5)] == [0, 0, 0, 0, 1]
    with pytest.raises(InputError, match=r"call agent.reset\(\)"):
        agent.decide([5])


class Picks(pgtrain.Simulation):
    choices = (4, 2)

    def run(self, agent, rng):
        for mask in (None, [[1, 0, 0, 1], [1, 0]], [1, 1, 0, 0, 1, 1]):
            first, second = agent.decide([0], mask=mask)
            agent.earn(first + 10 * second)


@pytest.mark.parametrize("answer", [(2, 1), (9, -3), (1.4, 0.5), (True, False)])
def test_a_rule_earns_what_it_earns_as_a_baseline(answer):
    mdp, agent = describe(Picks()), pgtrain.Agent(lambda seen: answer)
    Picks().run(agent, None)
    assert agent.earned == simulated.estimate(mdp, Heuristic("rule", agent.policy, mdp), 100, 0).value


def test_a_rule_keeps_to_its_mask_outside_a_simulation():
    assert pgtrain.Agent(lambda seen: 1).decide([0], mask=[True, False]) == 0
    assert pgtrain.Agent(lambda seen: (2, 0)).decide([0], mask=[[1, 1, 0], [0, 1]]) == [1, 1]
    with pytest.raises(InputError, match="allows no action"):
        pgtrain.Agent(lambda seen: 1).decide([0], mask=[False, False])


def test_it_acts_as_act_does():
    observations = {"parts": [["x", {"shape": [1]}], ["action_mask", {"shape": [3]}]], "mask": "action_mask"}
    actions = {"shape": [], "type": "int64", "start": [-1], "counts": [3]}
    hints = Hints(observation_layout=observations, action_layout=actions)
    policy = shaken(Linear(Spaces(4, 3, 1, True, hints)))
    assert not pgtrain.Agent(policy).greedy
    policy.greedy = True
    for mask in np.eye(3):
        seen = {"x": [0.5], "action_mask": mask}
        assert pgtrain.Agent(policy).decide(seen) == policy.act(seen) == mask.argmax() - 1
    with pytest.raises(InputError, match="trained with masks"):
        pgtrain.Agent(Linear(Spaces(1, 3, 1, True))).decide([0])


def test_a_pickle_outlives_its_agent():
    agent = pgtrain.Agent(lambda seen: 7)
    agent.earn(2)
    saved = pickle.dumps(agent)
    del agent
    gc.collect()
    agent = pickle.loads(saved)
    assert (agent.earned, agent.decide([0])) == (2, 7)
