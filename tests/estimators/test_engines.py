"""A policy makes the same updates compiled as on autograd."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import flat, learn, shaken
from named_models import EveryKind, model_with
from pgtrain.models.shared import Shared
from torch import nn

import pgtrain
from pgtrain.actions import Amount, Choice, Pick
from pgtrain.estimators import PPO, SF2, Discounted
from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.policies.compiling import can_compile
from pgtrain.policies.wrapping import as_policy


class Tank(pgtrain.Env):
    start, action_bounds = (1.0,), ((0, 0.5), (-np.inf, np.inf))

    def step(self, state, action, rng):
        state[0] = 0.8 * state[0] + action[0] - 0.1 * np.tanh(action[1]) - rng.random()
        return -(state[0] ** 2), 1.0, False


PLAIN = {"optimizer": None, "step_size": 0.02, "max_updates": 3}
ALGORITHMS = {
    "ppo": PPO(paths=6, window=11, epochs=3, clip_ratio=0.01, warm_up=0, entropy=0.3, robust=True, **PLAIN),
    "traces": Discounted(paths=7, window=9, entropy=0.1, max_updates=20),
    "sf2": SF2(directions=3, window=20, **PLAIN),
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_both_engines_make_the_same_updates(name):
    ends = []
    for engine in ("compiled", "autograd"):
        torch.manual_seed(0)
        module = nn.Sequential(nn.Linear(1, 5), nn.Tanh(), nn.Linear(5, 2)).double()
        module[2].bias.data += 1  # The first head's mean then passes its bound, where the barrier acts.
        policy = as_policy(module, Tank().spaces)
        first = flat(policy)
        learn(ALGORITHMS[name], Tank(), policy, 1e9, engine)
        ends.append(flat(policy) - first)
    assert np.abs(ends[0][:2]).min() > 1e-5 < np.abs(ends[0][2:]).max()
    np.testing.assert_allclose(*ends, rtol=1e-4, atol=1e-8)


def masking(self, state, mask):
    mask["visit"][0] = mask["order"][1, 2] = False


def gated_step(self, state, action, rng):
    state["stock"] = (state["stock"] + action["order"] + action["visit"] + rng.integers(0, 3)) % 5
    return -1.0 * state["stock"] * action["top_up"] - action["server"], 1, False


def server_step(self, state, action, rng):
    state["queue"][action["server"]] = rng.integers(0, 9)
    return -1.0 * state["queue"].sum(), 1, False


GATED = {
    "start": {"stock": np.arange(5), "room": 9.0},
    "entities": ("stock",),
    "actions": {
        "truck": Choice(2),
        "order": Choice(6, each=True, when="truck"),
        "server": Choice(5),
        "visit": Pick(2, when="truck"),
        "top_up": Amount(0, "room", each=True, up_to="stock", when="order"),
    },
    "restrict": masking,
    "step": gated_step,
}
SERVERS = {"start": {"queue": np.arange(5)}, "entities": ("queue",), "actions": {"server": Choice(5)}}
NAMED = {
    "every kind": (EveryKind, lambda spaces: Shared(spaces, (5, 4, 3)), "own"),
    "gated, masked and ordered": (
        lambda: model_with(**GATED),
        lambda spaces: Shared(spaces, (4, 18)),
        "total",
    ),
    "plain choices": (lambda: model_with(**SERVERS, step=server_step), lambda s: Shared(s, (4, 3)), "total"),
}


@pytest.mark.parametrize("name", NAMED)
def test_both_engines_make_the_same_updates_of_a_shared_network(name):
    make_env, make_policy, credit = NAMED[name]
    algo, ends = replace(ALGORITHMS["ppo"], credit=credit, max_updates=2, step_size=0.002), []
    for engine in ("compiled", "autograd"):
        torch.manual_seed(0)
        policy = shaken(as_policy(make_policy((env := make_env()).spaces), env.spaces).double(), 0.2)
        first = flat(policy)
        learner = learn(algo, env, policy, 1e9, engine)
        ends.append(flat(policy) - first)
    assert np.mean(np.abs(ends[0]) > 1e-8) > 0.9
    np.testing.assert_allclose(*ends, rtol=1e-3, atol=1e-8)

    critic, rows = learner.critic, np.arange(3, 40)
    compiled = critic._outputs(50).copy(), critic.descent(rows)
    critic._targets = critic._targets.astype(np.float32)
    np.testing.assert_allclose(compiled[0], Critic._outputs(critic, 50), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(compiled[1], Critic.descent(critic, rows), rtol=1e-3, atol=1e-4)


def test_a_shared_network_that_a_user_has_changed_is_not_taken_for_its_compiled_copy():
    class Biased(Shared):
        def outputs(self, observations):
            system, own = super().outputs(observations)
            return system, own + 1

    spaces = EveryKind().spaces
    hooked = Shared(spaces)
    hooked.own_inputs.register_forward_hook(lambda *_: None)
    assert [*map(can_compile, (Shared(spaces), Biased(spaces), hooked))] == [True, False, False]
