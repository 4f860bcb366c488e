"""The environment contract: parameters, and small functions over an explicit state array.

The methods are plain Python that Numba can compile. They read the numbers and arrays on `self` and never
assign to it, so that a state can be batched, saved and branched. `abilities.py` has the rarer hooks.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, Self, TypeGuard

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pgtrain.core.checks import InputError, each, number, require_at_most, whole
from pgtrain.spaces import Hints, Spaces, declarations
from pgtrain.spaces.layout import Layout
from pgtrain.spaces.parts import Parts

MOST_ENTRIES = 100_000
"""The limit on choices, summed over heads, and on events and the entries of an observation."""
MOST_ENTRIES_WITH_ENTITIES = 5_000_000
"""The same where weights are shared, so that a network does not grow with them."""

Array = NDArray[Any]
Given = Any
"""What an environment may give as an attribute or, so that it follows the parameters, as a property."""


class Scratch(np.ndarray[Any, Any]):
    """An array that compiled code may work on a private copy of."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is worked out from it is a plain array, or a plain number."""
        return array[()] if array.ndim == 0 else array if array is self else np.asarray(array)


def scratch(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Working memory for one object's methods, which saves making an array at every step.

    What a compiled loop writes there is lost when the loop returns.

    Args:
        shape, dtype: as for `numpy.zeros`.

    Example:
        >>> scratch(3).tolist()
        [0.0, 0.0, 0.0]
    """
    return np.zeros(shape, dtype).view(Scratch)


class Random(Protocol):
    """One path's random numbers, and the only ones that a model may use.

    It has the drawing methods of `numpy.random.Generator`, with their signatures. These are the commonest.
    """

    def random(self, size: Any = None) -> Any: ...

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any: ...

    def integers(self, low: Any, high: Any = None, size: Any = None) -> Any: ...

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any: ...

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any: ...

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any: ...

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any: ...

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any: ...

    def pick(self, weights: Array, total: float) -> int:
        """An index, with probability weights[index] / total. It is a quicker `choice`, and not NumPy's."""

    def use_stream(self, stream: int) -> None:
        """Say which source of chance the next draws belong to. Policies are then compared with less noise."""


class Rule:
    """A fixed way of scoring choices, in code that Numba can compile. Built-in baselines are written so.

    A plain function from an observation to an action is simpler, and serves as a baseline too.

    Example:
        >>> class Last(Rule):
        ...     def logits(self, observation, out):
        ...         out[0, -1] = 1.0
    """

    greedy = True
    """Whether each head takes its best feasible choice, or samples from the softmax."""

    def logits(self, observation: Array, out: Array) -> None:
        """Fill `out`, of shape (heads, choices)."""
        raise NotImplementedError

    def neighbours(self) -> Sequence["Rule"]:
        """Hashable rules of the same family with nearby settings. A baseline is tuned among them."""
        return ()


class Env:
    """A simulator. Give `start`, and `choices` or `actions`, and write `step`.

    Each attribute may also be a dataclass field or a property.

    Attributes:
        start: the first state, a list of numbers. If all are integers, so is every state. Or it is a dict of
            named parts, each a number or an array, which keep their shapes and types.
        entities: the parts, and the arrays on `self`, that have a row for each product, server or machine.
        hidden: the parts that the policy may not see.
        scenarios: a method that gives {"train": rows, "validation": rows, "test": rows}, or only the first.
            Rows are a dict of equally long columns, or a DataFrame. Each sets those parts of a first state.
        actions: a dict from names to kinds of `pgtrain.actions`. An action and a mask are then dicts too.
        choices: in place of `actions`, an action is an array of whole numbers below these, such as 2, or
            (5, 9) for two decisions.
        action_bounds: in place of `choices`, [lowest, highest] of a real action, or a list of such pairs.
        heads: the number of decisions, where one `choices` or one pair of bounds serves for all.
        state_names, action_names: what tables, plots and messages call the state's entries and the choices,
            or the real actions.
        at_least, at_most: limits on the KPIs that `step` reports, such as {"fill": 0.95}.
        observation_size: by default, the size of the state.
        episodic: maximise the expected return of an episode, in place of the reward per unit time.
        discount: the weight of each step's reward in a return, against the step before. It needs no episodes.
        horizon: a cap on an episode's steps that is part of the objective.
        time_limit: a cap that is not. An episode cut there could have gone on.
        mixing_steps: about how many steps an action's effect lasts. It is measured if it is not given.

    Example:
        >>> class Queue(Env):
        ...     start, choices = (0,), 2
        ...
        ...     def step(self, state, action, rng):
        ...         served = action[0] == 1 and rng.random() < 0.8
        ...         state[0] = max(state[0] - served, 0) + (rng.random() < 0.5)
        ...         return -state[0] - action[0], 1.0, False
    """

    start: Given
    choices: Given
    heads: Given = 1
    action_bounds: Given = None
    state_names: Given = None
    action_names: Given = None
    observation_size: Given = None
    episodic: Given = False
    discount: Given = 1.0
    horizon: Given = None
    time_limit: Given = None
    mixing_steps: Given = 25.0

    def step(self, state: Array, action: Array, rng: Random) -> tuple[Any, ...]:
        """Change `state` in place, and return the reward, the duration and whether the episode ended.

        The reward may have an entry for each entity. The objective is then their sum. A fourth value may
        report KPIs, as {"waste": waste, "fill": (sold, asked)} does. A pair stands for a ratio of totals.
        """
        raise NotImplementedError

    def reset(self, state: Array, rng: Random) -> None:
        """Write an episode's first state: by default, `start`."""
        for index in range(len(state)):
            state[index] = self.start[index]

    def observe(self, state: Array, observation: Array) -> None:
        """Write what the policy sees: by default, the state.

        With named parts, write `observe(self, state)` instead, and return a dict.
        """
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

    def baselines(self) -> Mapping[str, Rule | Callable[[Array], Any]]:
        """Functions from an observation to an action, to compare with. A dataclass's numbers are tuned."""
        return {}

    # pgtrain supplies the rest.

    @property
    def spaces(self) -> Spaces:
        """The shapes that a policy is built for."""
        return _spaces_of(self)

    def defines(self, name: str) -> bool:
        """Whether this environment gives an optional method a meaning of its own."""
        return getattr(type(self), name, None) is not getattr(Env, name, None)

    def observe_one(self, state: dict[str, Any]) -> Any:
        """What `observe` returns for a single state of named parts."""
        return self.observe(state)  # type: ignore[call-arg, arg-type]

    def fork(self) -> Self:
        """A copy for one thread to simulate with."""
        return copy.copy(self)


class EventEnv(Env):
    """A model that lists its next events. One description gives both the simulator and the exact model.

    Give `events`, and write `weigh` and `apply` in place of `step`. All else is as for `Env`.

    Attributes:
        events: how many kinds of event there are.
        continuous_time: the weights are rates, and a step lasts 1 / their sum. Otherwise it lasts 1.
        total_weight: if given, the last event takes the weight that the others leave, as in uniformisation.

    Example:
        >>> class Machine(EventEnv):
        ...     start, choices, events = (0,), 2, 2
        ...
        ...     def weigh(self, state, action, weights):
        ...         weights[0], weights[1] = 0.9, 0.1  # It lasts, or it breaks.
        ...
        ...     def apply(self, state, action, event, duration):
        ...         state[0] = 0 if action[0] else max(state[0], event)
        ...         return 1.0 - state[0] - 3 * action[0], False
    """

    events: Given
    continuous_time: bool = False
    total_weight: Given = 0.0
    _weights: Array
    _uniformised: bool

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        """Write the weight of each event that can come next. `weights` arrives as zeros."""
        raise NotImplementedError

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[Any, ...]:
        """Change `state` in place, and return the reward, whether the episode ended, and any KPIs."""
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

    def step(self, state: Array, action: Array, rng: Random) -> tuple[Any, ...]:
        total, duration = self.outlook(state, action, self._weights)
        outcome = self.apply(state, action, rng.pick(self._weights, total), duration)
        return outcome[0], duration, *outcome[1:]

    def fork(self) -> Self:
        forked = super().fork()
        forked._weights, forked._uniformised = scratch(self.events), self.total_weight > 0
        return forked


def lists_events(env: Env) -> TypeGuard[EventEnv]:
    """An `EventEnv` may disown `weigh` under settings that its events cannot describe."""
    return isinstance(env, EventEnv) and (env.defines("weigh") or not env.defines("step"))


def steps_to_negligible(discount: float) -> int:
    """After this many, a discounted return has all but a millionth of its weight."""
    return math.ceil(math.log(1e-6) / math.log(discount)) if discount else 1


def _spaces_of(env: Any) -> Spaces:
    """It also refuses an environment whose attributes are missing or do not agree."""
    name = type(env).__name__
    applies = {"start": True, "choices": needs_choices(env), "events": isinstance(env, EventEnv)}
    for needed in applies:
        if applies[needed] and not hasattr(env, needed):
            raise InputError(f"The environment is incomplete: give {name} the attribute {needed}.")
    entries = declarations.state_parts(env).size
    if not entries and (
        np.ndim(env.start) != 1 or np.asarray(env.start).dtype.kind not in "if" or not len(env.start)
    ):
        raise InputError(
            f"{name}.start is {env.start!r}: give a flat list of numbers, such as [0], or a dict."
        )
    if not env.episodic and (env.horizon or env.time_limit):
        raise InputError(f"{name} has a horizon or a time_limit: give it episodic = True as well.")
    if isinstance(env, EventEnv):
        require_at_most(
            f"{name}.events", whole(f"{name}.events", env.events, at_least=1), "events", MOST_ENTRIES
        )
    parts = declarations.observation_layout(env)
    size = Parts(parts).size or env.observation_size or entries or len(env.start)
    return spaces_with(
        env, whole(f"{name}.observation_size", size, at_least=1), env.defines("restrict"), parts
    )


def needs_choices(env: Any) -> bool:
    return env.action_bounds is None and not declarations.declared_actions(env)


def spaces_with(env: Any, observation_size: int, masked: bool, parts: Layout | None = None) -> Spaces:
    """`parts` is the layout of an observation that has names."""
    name, seen = type(env).__name__, Parts(parts)
    most = MOST_ENTRIES_WITH_ENTITIES if seen.entities else MOST_ENTRIES
    require_at_most(f"{name}'s observation", observation_size, "entries", most)
    if not env.episodic and env.discount != 1:
        number(f"{name}.discount", env.discount, above=0, at_most=1)
    hints = getattr(env, "policy_hints", Hints)()
    hints = replace(hints, named_parts=parts, named_actions=declarations.action_layout(env, seen))
    if actions := hints.named_actions:
        heads, choices = Parts(actions).size, max(item["choices"] for item in actions.values())
        require_at_most(f"{name}.actions, over all heads,", heads * choices, "entries", most)
        return Spaces(observation_size, choices, heads, masked, hints)
    sizes, bounds = heads_of(env, name)
    count, thing = (len(sizes), "real action") if bounds else (max(sizes), "choice")
    if env.action_names is not None and len(env.action_names) not in (count, max(sizes)):
        raise InputError(f"{name} has {len(env.action_names)} action_names: give {count}, one a {thing}.")
    if len(set(sizes)) > 1:
        layout = {"shape": [len(sizes)], "type": "int64", "start": [0] * len(sizes), "counts": sizes}
        hints = replace(hints, action_layout=layout)
    return Spaces(observation_size, max(sizes), len(sizes), masked, hints, bounds)


def heads_of(env: Any, name: str) -> tuple[list[int], list[list[float]] | None]:
    """Each head's number of choices and, for real actions, its bounds. One value serves every head."""
    heads, choices = whole(f"{name}.heads", env.heads, at_least=1), getattr(env, "choices", 1)
    sizes = (
        each(whole, f"{name}.choices", choices, at_least=1)
        if np.ndim(choices)
        else [whole(f"{name}.choices", choices, at_least=1)]
    )
    given, key = sizes, "choices"
    if env.action_bounds is not None:
        bounds = np.atleast_2d(np.asarray(env.action_bounds, float))
        if bounds.shape[1:] != (2,) or max(sizes) > 1 or not (bounds[:, 0] <= bounds[:, 1]).all():
            raise InputError(
                f"{name}.action_bounds needs [lowest, highest], or that for each head, and no choices."
            )
        given, key = bounds.tolist(), "action_bounds"
    if not given or (1 not in (heads, len(given)) and heads != len(given)):
        raise InputError(f"{name} has {heads} heads, and {key} for {len(given)}: remove heads.")
    in_all = max(heads, len(given)) * max(sizes)
    require_at_most(f"{name}.{key}, over all heads,", in_all, "entries", MOST_ENTRIES)
    given = given * heads if len(given) == 1 else given
    return (given, None) if key == "choices" else ([1] * len(given), given)  # type: ignore[return-value]
