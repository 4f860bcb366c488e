"""The environment contract: parameters, and small functions over an explicit state array.

The methods are plain Python that Numba can compile. They read the numbers and arrays on `self` and never
assign to it, so that a state can be batched, saved and branched.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pgtrain.checks import InputError, whole

LONGEST_EPISODE = 10_000
"""The time limit of an episodic task that sets none, so that a policy that never finishes cannot hang."""

Array = NDArray[Any]
Given = Any
"""What an environment may give as an attribute or, so that it follows the parameters, as a property."""


class Scratch(np.ndarray[Any, Any]):
    """An array that compiled code may work on a private copy of."""


def scratch(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Working memory for one object. What a compiled loop writes there is lost when the loop returns."""
    return np.zeros(shape, dtype).view(Scratch)


class Random(Protocol):
    """One path's random stream: the only source of randomness that an environment may use."""

    def random(self) -> float:
        """Uniform on [0, 1)."""

    def uniform(self, low: float, high: float) -> float: ...

    def integers(self, count: int) -> int:
        """From 0 to count − 1."""

    def normal(self, mean: float = 0.0, deviation: float = 1.0) -> float: ...

    def exponential(self, mean: float = 1.0) -> float: ...

    def poisson(self, mean: float) -> int: ...

    def pick(self, weights: Array, total: float) -> int:
        """An index, with probability weights[index] / total."""


@dataclass(frozen=True)
class Spaces:
    """All that a policy knows of its environment. It is plain data, and goes into the checkpoint."""

    observation_size: int
    choices: int
    heads: int = 1
    masked: bool = False
    facts: dict[str, Any] = field(default_factory=dict)
    bounds: list[list[float]] | None = None


class Rule:
    """Logits as a function that Numba can compile: a heuristic, or the twin of a torch policy."""

    greedy = True
    """As a heuristic: whether each head takes its best feasible choice, or samples from the softmax."""

    def logits(self, observation: Array, out: Array) -> None:
        """Fill `out`, of shape (heads, choices)."""
        raise NotImplementedError

    def neighbours(self) -> Sequence["Rule"]:
        """Hashable heuristics of the same family with nearby settings. A baseline is tuned among them."""
        return ()


class Env:
    """A simulator. Give `start` and `choices`, and write `step`."""

    start: Given
    """The first state, a list or array. It fixes the size of every state, and whether it holds integers."""
    choices: Given
    heads: Given = 1
    """An action is one of `choices` numbers for each head."""
    action_bounds: Given = None
    """With `choices = 1`: [lowest, highest] for each head, whose action is then a real number."""
    action_names: Given = None
    """What a decision table calls the choices."""
    observation_size: Given = None
    """By default, the size of the state."""
    mixing_steps: Given = 25.0
    """About how many steps an action's effect lasts. It sets default discounts and warm-ups."""

    episodic: Given = False
    """Whether the objective is the expected return of an episode, and not the reward per unit time."""
    discount: Given = 1.0
    """The weight of each step's reward in a return, relative to the step before."""
    horizon: Given = None
    """A cap on an episode's steps that is part of the objective."""
    time_limit: Given = None
    """A cap that is not: an episode cut there could have gone on, and a critic supplies the rest."""

    is_external = False
    """Whether the state lives in another library's objects, where it cannot be compiled, copied or saved."""

    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        """Change `state` in place, and return the reward, the duration and whether the episode ended."""
        raise NotImplementedError

    def reset(self, state: Array, rng: Random) -> None:
        """Write an episode's first state."""
        for index in range(len(state)):
            state[index] = self.start[index]

    def starts(self) -> tuple[Array, Array]:
        """For exact answers: the first states that `reset` can draw, and their chances."""
        return np.asarray(self.start)[None], np.ones(1)

    def observe(self, state: Array, observation: Array) -> None:
        """Write what the policy sees: by default, the state."""
        for index in range(len(observation)):
            observation[index] = state[index]

    def restrict(self, state: Array, mask: Array) -> None:
        """Clear the infeasible choices in `mask`, which has shape (heads, choices) and arrives all true."""

    def regenerates(self, state: Array) -> bool:
        """Whether the future from this state owes nothing to earlier actions."""
        return False

    def truncates(self, state: Array) -> bool:
        """Whether this state is in S*, where the truncated estimator drops its trace."""
        return False

    def interrupted(self, state: Array) -> bool:
        """Whether the episode is cut short here, as by a time limit, although it could have gone on."""
        return False

    def begin_again(self, state: Array, saved: Array) -> None:
        """For an external environment: put a path at the start of the episode that a saved state was in."""

    def release_copies(self, states: Array) -> None:
        """For an external environment: the paths that stand in these states are finished with."""

    def truncation_levels(self) -> Sequence[int]:
        """Values of a dataclass field `truncation_level` for a diagnosis to try."""
        return ()

    def holds(self, state: Array) -> bool:
        """Whether a state that a user typed is one of the model's. Compiled code does not check indices."""
        return True

    def strays(self, states: Array) -> Array:
        """Which of these states only an unstable policy reaches. Training restarts a path that is in one."""
        return np.zeros(len(states), np.bool_)

    def cut_off(self, max_states: int) -> Self | None:
        """A finite stand-in for exact answers: itself if it is finite, or None if none is small enough."""
        return self

    def at_cut(self, states: Array, actions: Array) -> Array:
        """On a stand-in: the rows in which it behaves unlike the model that it stands for."""
        return np.zeros(len(states), np.bool_)

    def draw(self, panel: Any, probs: Callable[[Array], Array]) -> None:
        """Picture a policy on a Matplotlib panel. `probs` maps states to (states, heads, choices)."""

    def name_states(self, states: Array) -> list[str]:
        """What to call these states in a decision table. By default it shows their observations."""
        return []

    def baselines(self) -> Mapping[str, Rule | Callable[[Array], Any]]:
        """Rules to report beside a learned policy, each a function from an observation to an action.

        The numeric fields of one that is a dataclass are tuned first.
        """
        return {}

    def facts(self) -> dict[str, Any]:
        """Plain numbers and lists that a policy family may build on."""
        return {}

    @property
    def spaces(self) -> Spaces:
        name = type(self).__name__
        for needed in ("start", "choices", *["events"] * isinstance(self, EventEnv)):
            if not hasattr(self, needed):
                raise InputError(f"The environment is incomplete: give {name} the attribute {needed}.")
        if np.ndim(self.start) != 1 or np.asarray(self.start).dtype.kind not in "if" or not len(self.start):
            raise InputError(f"{name}.start is {self.start!r}: give a flat list of numbers, such as [0].")
        heads, choices = (
            whole(f"{name}.{key}", getattr(self, key), at_least=1) for key in ("heads", "choices")
        )
        bounds = None if self.action_bounds is None else np.asarray(self.action_bounds, float)
        if bounds is not None and (bounds.shape != (heads, 2) or choices > 1):
            raise InputError(
                f"{name}.action_bounds needs [lowest, highest] for each of {heads} heads, and choices = 1."
            )
        if not self.episodic and (self.discount != 1 or self.horizon or self.time_limit):
            raise InputError(
                f"{name} has a discount, horizon or time_limit: give it episodic = True as well."
            )
        if self.action_names is not None and len(self.action_names) != choices:
            raise InputError(
                f"{name} has {len(self.action_names)} action_names: give {choices}, one a choice."
            )
        size = int(self.observation_size or len(self.start))
        masked = self.defines("restrict")
        return Spaces(size, choices, heads, masked, self.facts(), None if bounds is None else bounds.tolist())

    @property
    def longest_episode(self) -> int:
        """The step at which an episode is ended, or 0 for a system that runs on."""
        caps = [cap for cap in (self.horizon, self.time_limit) if cap]
        return int(min(caps, default=LONGEST_EPISODE)) if self.episodic else 0

    def defines(self, method: str) -> bool:
        """Whether this environment gives an optional method a meaning of its own."""
        return getattr(type(self), method) is not getattr(Env, method)

    def fork(self) -> Self:
        """A copy for one thread to simulate with."""
        return copy.copy(self)


class EventEnv(Env):
    """A model that lists its next events. One description gives the simulator and the exact model.

    Give `events`, and write `weigh` and `apply` in place of `step`.
    """

    events: Given
    continuous_time: bool = False
    """If true the weights are rates, and a step lasts its mean time, 1 / their sum. Otherwise it lasts 1."""
    total_weight: Given = 0.0
    """If given, the last event takes whatever weight the others leave, as in a uniformised chain."""
    _weights: Array
    _uniformised: bool

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        """Write the weight of each event that can come next. `weights` arrives as zeros."""
        raise NotImplementedError

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        """Change `state` in place, and return the reward and whether the episode ended."""
        raise NotImplementedError

    def outlook(self, state: Array, action: Array, weights: Array) -> tuple[float, float]:
        """Fill `weights`, and return their sum and the duration of the step."""
        for event in range(len(weights)):
            weights[event] = 0.0
        self.weigh(state, action, weights)
        total = 0.0
        for event in range(len(weights)):
            total += weights[event]
        if self._uniformised:
            weights[-1] += max(self.total_weight - total, 0.0)
            total = self.total_weight
        return total, 1.0 / total if self.continuous_time else 1.0

    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        total, duration = self.outlook(state, action, self._weights)
        reward, ended = self.apply(state, action, rng.pick(self._weights, total), duration)
        return reward, duration, ended

    def fork(self) -> Self:
        forked = super().fork()
        forked._weights, forked._uniformised = scratch(self.events), self.total_weight > 0
        return forked
