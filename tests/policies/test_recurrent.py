"""A policy with memory: in training, in an agent and in a graph."""

import numpy as np
import pytest
import torch
from helpers import shaken, started
from hidden import Tiger, Wear
from pgtrain.models.recurrent import Recurrent

import pgtrain
from pgtrain.actions import Amount, Choice, Pick
from pgtrain.estimators import PPO, SF2
from pgtrain.export.onnx_graph import graph_of
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import describe

pytestmark = pytest.mark.usefixtures("no_plots")


class Cue(pgtrain.Env):
    """It shows a side in a step that offers no choice, and pays for naming it two steps later."""

    start, hidden = {"side": 0, "cue": 0, "day": 0}, ("side",)
    actions, episodic, horizon = {"name": Choice(2)}, True, 3

    def reset(self, state, rng):
        state["side"] = rng.integers(2)
        state["cue"] = 2 * state["side"] - 1

    def restrict(self, state, mask):
        mask["name"][1] = state["day"] == 2

    def step(self, state, action, rng):
        state["cue"], state["day"] = 0, state["day"] + 1
        return 1.0 * (state["day"] == 3 and action["name"] == state["side"]), 1, False


class Yard(pgtrain.Env):
    start = {"wear": np.zeros(4), "reading": np.zeros(4), "day": 0}
    entities, hidden, episodic, time_limit = ("wear", "reading"), ("wear",), True, 5
    actions = {"mend": Pick(1), "oil": Amount(0, 2, each=True), "watch": Choice(4), "rest": Choice(2)}

    def restrict(self, state, mask):
        mask["mend"][state["day"] % 4] = False

    def step(self, state, action, rng):
        state["wear"] = (state["wear"] + rng.random(4)) * (1 - action["mend"])
        state["reading"], state["day"] = state["wear"] + rng.random(4), state["day"] + 1
        return -state["wear"] - action["oil"], 1, False


class Batched(pgtrain.BatchEnv):
    start, hidden, actions = {"level": 0.0, "reading": 0.0}, ("level",), {"push": Amount(-1, 1)}

    def step(self, state, action):
        level = 0.9 * state["level"] + action["push"]
        return {"level": level, "reading": level + torch.randn_like(level)}, -(level**2), 1, False


def remembering(env):
    return as_policy(shaken(Recurrent(env.spaces, hidden=[8, 8], memory=3)), env.spaces)


@pytest.mark.parametrize("env", [Cue(), Yard(), Batched()], ids=["masks", "entities", "batch"])
def test_an_update_recalls_what_the_rollout_did_and_each_episode_begins_blank(env):
    learner = started(PPO(paths=6, window=7, robust=True, warm_up=0), env, policy := remembering(env))
    learner.advance(10**9)
    batch, size = learner.simulate(), env.spaces.observation_size
    rows = np.flatnonzero(batch.has_choice[:-1])
    seen, masks, actions = (
        torch.from_numpy(part[:-1]).flatten(0, 1)[rows]
        for part in (batch.observations, batch.masks, batch.actions)
    )
    found = (
        policy.distribution(policy(seen, learner.recollection.at(rows)[0]), masks)
        .head_log_probs(actions)
        .sum(-1)
    )
    assert found.tolist() == pytest.approx(batch.log_probs.ravel()[rows], abs=1e-4)
    is_blank = ~learner.recollection.with_memory.observations[1:, :, size:].any(axis=-1)
    assert (is_blank == batch.ended).all()


def test_auto_learns_to_remember_and_the_memory_goes_into_an_agent():
    result = pgtrain.train(Cue(), steps=2e4, evaluation={"steps": 3000}, out="run")
    assert (result.summary["race"]["winner"], result.summary["recommended_objective"]) == (
        "ppo on recurrent",
        1,
    )
    agent = pgtrain.Agent("run")
    for side in (1, 0, 1):
        agent.reset()
        for day in range(3):
            named = agent.decide({"cue": (2 * side - 1) * (day == 0), "day": day}, {"name": [1, day == 2]})
        assert named == {"name": side}
    with pytest.raises(pgtrain.InputError, match=r"act through pgtrain\.Agent"):
        result.policy.act({"cue": 0, "day": 2}, {"name": [1, 1]})


def test_it_acts_for_another_number_of_entities():
    class Plain(Yard):
        actions = {"mend": Pick(1), "mode": Choice(6)}

    agent, mask = pgtrain.Agent(remembering(Plain())), {"mend": [True] * 6}
    assert agent.decide({"reading": np.arange(6), "day": 0}, mask)["mend"].sum() == 1
    with pytest.raises(pgtrain.InputError, match=r"call agent\.reset"):
        agent.decide({"reading": np.arange(5), "day": 1}, {"mend": [True] * 5})


def test_episodes_of_one_step_get_no_memory():
    class Once(Cue):
        horizon = 1

    assert (describe(Cue()).hides_parts, describe(Once()).hides_parts) == (True, False)


def test_another_estimator_is_refused():
    with pytest.raises(pgtrain.InputError, match="algo=sf2 cannot train a policy with memory"):
        started(SF2(), Cue(), remembering(Cue()))


@pytest.mark.parametrize(
    "env", [Cue(), pytest.param(Yard(), marks=pytest.mark.slow)], ids=["flat", "entities"]
)
def test_the_graph_carries_the_memory_as_an_agent_does(env):
    import onnxruntime

    policy, draw = remembering(env), np.random.default_rng(0)
    policy.greedy, spaces = True, env.spaces
    agent, graph = pgtrain.Agent(policy), onnxruntime.InferenceSession(graph_of(policy)[0])
    memory, masks = np.zeros((1, policy.memory_size), np.float32), spaces.mask_places
    for _ in range(12):
        parts = {
            name: draw.normal(0, 2, part.shape).astype(part.dtype) for name, part in spaces.parts.items()
        }
        mask = {name: np.ones(places.shape, bool) for name, places in masks.items()}
        given = parts | {f"mask_{name}": item for name, item in mask.items()}
        *actions, memory = graph.run(
            None, {name: item[None] for name, item in given.items()} | {"memory": memory}
        )
        for found, wanted in zip(actions, agent.decide(parts, mask).values(), strict=True):
            assert found[0].astype(float) == pytest.approx(np.asarray(wanted, float), abs=1e-4)
        assert memory == pytest.approx(agent._memory.numpy(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "least"), [(Tiger(), 0.99 * 1.0838), (Wear(), 1.02 * -1.078)], ids=["tiger", "wear"]
)
def test_untuned_runs_come_near_the_best_filter(env, least):
    assert pgtrain.train(env).summary["recommended_objective"] > least
