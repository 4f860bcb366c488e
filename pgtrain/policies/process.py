"""The contract of a Markov reward process: θ sets the transition probabilities and the rewards directly.

A process is trained as a policy whose action is the next state, on an environment that does as it is told.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.core.checks import InputError, each, whole
from pgtrain.env import Array, EventEnv
from pgtrain.policies.policy import Policy
from pgtrain.spaces import Spaces

MOST_STATES = 2000


class RewardProcess(Policy):
    """A Markov chain whose transitions and rewards depend on the parameters. Subclass it and write `chain`.

    Train it as `pgtrain.train(process.env(), process)`.

    Args:
        states: how many there are.
        regeneration_state: where it starts, and where a trace restarts.
        truncation_set: S*, for the truncated estimator.

    Example:
        >>> class Coin(RewardProcess):
        ...     def __init__(self):
        ...         super().__init__(states=2)
        ...         self.bias = torch.nn.Parameter(torch.zeros(2))
        ...
        ...     def chain(self):
        ...         return self.bias.softmax(0).expand(2, 2), torch.tensor([0.0, 1.0])
        >>> Coin().env().choices
        2
    """

    parameter_scale = 1.0
    entropy = 0.0
    has_own_estimator = True

    def __init__(self, states: int, regeneration_state: int = 0, truncation_set: Sequence[int] = ()) -> None:
        states = whole("states", states, at_least=2, at_most=MOST_STATES)
        super().__init__(Spaces(observation_size=1, choices=states))
        self.regeneration_state = whole("regeneration_state", regeneration_state, at_most=states - 1)
        self.truncation_set = each(whole, "truncation_set", truncation_set, at_most=states - 1)

    def chain(self) -> tuple[Tensor, Tensor]:
        """P, of shape (states, states), and each state's reward g, as differentiable functions of θ."""
        raise NotImplementedError

    def forward(self, observations: Tensor) -> Tensor:
        chances = self.chain()[0][observations[:, 0].long()]
        possible = chances > 0
        return chances.where(possible, 1.0).log().where(possible, -torch.inf)

    def options(self) -> dict[str, Any]:
        return {}

    def curves(self) -> dict[str, float]:
        return {
            f"parameter/{name}": item.item() for name, item in self.named_parameters() if item.numel() == 1
        }

    @torch.no_grad()
    def rewards(self) -> Array:
        return self.chain()[1].cpu().double().numpy()

    @torch.no_grad()
    def env(self) -> "ProcessEnv":
        """The environment to train or evaluate this process on."""
        (chances, rewards), states = self.chain(), self.spaces.choices
        if (chances.shape, rewards.shape) != ((states, states), (states,)):
            shapes = f"{tuple(chances.shape)} and {tuple(rewards.shape)}"
            raise InputError(f"chain() gave shapes {shapes}: return ({states}, {states}) and ({states},).")
        proper = (chances >= 0).all(1) & ((chances.sum(1) - 1).abs() < 1e-5)
        for row in (~proper).nonzero().flatten().tolist():
            raise InputError(
                f"Row {row} of P is negative or sums to {chances[row].sum():g}: make it sum to 1."
            )
        return ProcessEnv(self.rewards(), self.regeneration_state, self.truncation_set)


class ProcessEnv(EventEnv):
    """A step pays the reward of the state that it reaches. Training keeps `rewards` level with θ."""

    events = 1

    def __init__(self, rewards: Array, regeneration_state: int, truncation_set: Sequence[int]) -> None:
        self.rewards, self.choices, self.start = rewards.copy(), len(rewards), np.array([regeneration_state])
        self.in_truncation_set = np.isin(np.arange(len(rewards)), truncation_set)

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        weights[0] = 1.0

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        state[0] = action[0]
        return self.rewards[action[0]], False

    def regenerates(self, state: Array) -> bool:
        return bool(state[0] == self.start[0])

    def truncates(self, state: Array) -> bool:
        return bool(self.in_truncation_set[state[0]])

    def defines(self, name: str) -> bool:
        return bool(self.in_truncation_set.any()) if name == "truncates" else super().defines(name)
