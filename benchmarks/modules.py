"""Steps a second of PPO with a user's own module against the built-in MLP, and with real actions."""

from functools import partial

from torch import nn

import pgtrain
from benchmarks.common import side_by_side, speed

NETWORK = ("env=criss_cross", "algo=ppo", "steps=3e6")


def sequential(activation: str) -> nn.Module:
    """As large as the built-in MLP on that network, whose three counts become six features."""
    kind = getattr(nn, activation)
    return nn.Sequential(nn.Linear(3, 32), kind(), nn.Linear(32, 32), kind(), nn.Linear(32, 6))


class Orders(pgtrain.Env):
    """Lost sales, with an order that is one of eleven numbers."""

    start, choices, mixing_steps = (0.0, 0.0), 11, 10

    def step(self, state, action, rng):
        demand = rng.exponential(5.0)
        left, short = max(state[0] - demand, 0.0), max(demand - state[0], 0.0)
        state[0], state[1] = min(left + state[1], 50.0), action[0]
        return -left - 4 * short, 1.0, False


class RealOrders(Orders):
    choices, action_bounds = 1, (0, 10)


def main() -> None:
    for activation in ("ReLU", "Tanh", "GELU"):
        own = partial(
            speed, *NETWORK, f"policy._target_={__name__}.sequential", f"policy.activation={activation}"
        )
        side_by_side(f"a Sequential with {activation}, against the MLP", own, partial(speed, *NETWORK), 3)
    real, listed = (
        partial(speed, f"env._target_={__name__}.{name}", "algo=ppo", "policy=mlp", "steps=3e6")
        for name in ("RealOrders", "Orders")
    )
    side_by_side("real actions, against discrete", real, listed, 3)
