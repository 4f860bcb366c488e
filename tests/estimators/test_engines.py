"""A user's network under a Gaussian head makes the same updates compiled as on autograd."""

import numpy as np
import pytest
import torch
from helpers import flat, learn
from torch import nn

import pgtrain
from pgtrain.estimators import PPO, SF2, Discounted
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
