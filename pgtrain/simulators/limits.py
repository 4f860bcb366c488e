"""Which actions are feasible, in code that Numba can compile. `fit` is the compiled copy of a kind's own."""

import math
from typing import Any

import numpy as np

from pgtrain.actions import Amount, Choice, Pick, Split
from pgtrain.actions.counting import count_actions, kth_largest, nth_action
from pgtrain.actions.declared import LARGEST_REQUEST, SHORT_OF_ALL
from pgtrain.compiler.arrays import copy_into
from pgtrain.env import Array
from pgtrain.spaces import Spaces
from pgtrain.spaces.parts import Parts


def nearest_feasible(wanted: float, mask: Array) -> int:
    if 0 <= wanted < len(mask) - 0.5 and mask[int(wanted + 0.5)]:
        return int(wanted + 0.5)
    best, within = -1, min(max(wanted, 0.0), len(mask))
    for choice in range(len(mask)):
        if mask[choice] and (best < 0 or abs(choice - within) < abs(best - within)):
            best = choice
    return best


class Limits:
    """Of plain choices, or of real actions with fixed bounds."""

    def __init__(self, spaces: Spaces) -> None:
        self.bounds = np.reshape(spaces.bounds or [], (-1, 2))

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        """Make what a policy has drawn feasible."""
        for head in range(len(self.bounds)):
            action[head] = min(max(action[head], self.bounds[head, 0]), self.bounds[head, 1])

    def spread(self, observation: Array, action: Array) -> None:
        """Make what `random_actions` has given into such a draw."""

    def count(self, observation: Array, mask: Array) -> float:
        """How many candidates `nth` has. Every feasible action is one of them, once."""
        return count_actions(mask)

    def nth(self, observation: Array, mask: Array, rank: int, action: Array) -> bool:
        """Write a candidate, and say whether it is feasible."""
        nth_action(mask, rank, action)
        return True


class NamedLimits(Limits):
    def __init__(self, spaces: Spaces) -> None:
        self.actions: Any = _NoActions()
        for name in reversed([*spaces.actions]):
            self.actions = _Chain(name, spaces, self.actions)
        self.low, self.high, self.fitted = (np.zeros(spaces.heads) for _ in range(3))
        self.slack = np.concatenate(
            [np.full(p.size, 0.5 * (p.dtype != "float64")) for p in spaces.actions.values()]
        )

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        self.actions.fit(observation, mask, action)

    def spread(self, observation: Array, action: Array) -> None:
        """An infinite bound stands two from the other, or one from zero."""
        self.actions.span(observation, self.low, self.high)
        for head in range(len(action)):
            low = self.low[head] if math.isfinite(self.low[head]) else min(self.high[head] - 2, -1.0)
            high = self.high[head] if math.isfinite(self.high[head]) else low + 2
            action[head] = low - self.slack[head] + action[head] * (high - low + 2 * self.slack[head])

    def count(self, observation: Array, mask: Array) -> float:
        """For whole numbers. The candidates are all the rows within the heads' ranges."""
        self.actions.span(observation, self.low, self.high)
        candidates = 1.0
        for head in range(len(self.low)):
            candidates *= self.high[head] - self.low[head] + 1
        return candidates

    def nth(self, observation: Array, mask: Array, rank: int, action: Array) -> bool:
        """After `count`. One is feasible if fitting leaves it as it is."""
        for head in range(len(action) - 1, -1, -1):
            values = int(self.high[head] - self.low[head] + 1)
            action[head], rank = self.low[head] + rank % values, rank // values
        copy_into(self.fitted, action)
        self.fit(observation, mask, self.fitted)
        changes = 0
        for head in range(len(action)):
            changes += self.fitted[head] != action[head]
        return changes == 0


def limits_of(spaces: Spaces) -> Limits:
    return NamedLimits(spaces) if spaces.is_mixed else Limits(spaces)


class _NoActions:
    def fit(self, observation: Array, one: Array, other: Array) -> None:
        pass

    span = fit


class _Chain:
    """An action, and those after it. Compiled code cannot loop over objects of unlike types."""

    def __init__(self, name: str, spaces: Spaces, rest: Any) -> None:
        part, item = spaces.actions[name], spaces.actions.layout[name]
        declared, kind = KINDS[item["kind"]]
        action = declared(**item["options"])
        self.first, self.end, self.rest, when = part.span.start, part.span.stop, rest, action.when
        self.kind = kind(action, spaces.parts, part.size)
        self.gates = np.resize(spaces.actions[when].places, part.size) if when else np.zeros(0, np.int64)

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        self.kind.fit(observation, mask[self.first : self.end], action[self.first : self.end])
        for head in range(len(self.gates)):
            if action[self.gates[head]] == 0:
                action[self.first + head] = 0.0
        self.rest.fit(observation, mask, action)

    def span(self, observation: Array, low: Array, high: Array) -> None:
        for head in range(self.first, self.end):
            low[head], high[head] = self.kind.span(observation, head - self.first)
            if len(self.gates):
                low[head], high[head] = min(low[head], 0.0), max(high[head], 0.0)
        self.rest.span(observation, low, high)


class _Bound:
    def __init__(self, value: Any, parts: Parts, heads: int) -> None:
        self.is_named = isinstance(value, str)
        self.values = np.resize(parts[value].places if self.is_named else np.array(value, float), heads)

    def at(self, observation: Array, head: int) -> float:
        return float(observation[self.values[head]] if self.is_named else self.values[head])


class _ChoiceLimits:
    def __init__(self, action: Choice, parts: Parts, heads: int) -> None:
        self.highest = action.n - 1.0

    def span(self, observation: Array, head: int) -> tuple[float, float]:
        return 0.0, self.highest

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        for head in range(len(action)):
            action[head] = nearest_feasible(_a_number(action[head]), mask[head])


class _AmountLimits:
    def __init__(self, action: Amount, parts: Parts, heads: int) -> None:
        self.low, self.high, self.held = (
            _Bound(x, parts, heads) for x in (action.low, action.high, action.up_to or 0)
        )
        self.is_whole, self.is_a_level = action.whole, bool(action.up_to)

    def span(self, observation: Array, head: int) -> tuple[float, float]:
        low, high = self.low.at(observation, head), self.high.at(observation, head)
        if self.is_a_level:
            held = self.held.at(observation, head)
            low, high = max(low - held, 0.0), max(high - held, 0.0)
        if self.is_whole:
            low, high = np.ceil(low), np.floor(high)
        return low, max(high, low)

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        for head in range(len(action)):
            low, high = self.span(observation, head)
            wanted = _a_number(action[head])
            action[head] = max(min(np.floor(wanted + 0.5) if self.is_whole else wanted, high), low)


class _PickLimits:
    def __init__(self, action: Pick, parts: Parts, heads: int) -> None:
        self.k, self.room = min(int(action.k), heads), np.zeros(heads)

    def span(self, observation: Array, head: int) -> tuple[float, float]:
        return 0.0, 1.0

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        for head in range(len(action)):
            action[head] = max(_a_number(action[head]), -LARGEST_REQUEST) if mask[head, 1] else -np.inf
        _mark_the_largest(action, self.k, self.room)
        for head in range(len(action)):
            action[head] *= mask[head, 1]


class _SplitLimits:
    def __init__(self, action: Split, parts: Parts, heads: int) -> None:
        self.total, self.is_whole, self.keeps = _Bound(action.total, parts, 1), action.whole, action.keep
        self.remainders, self.room = np.zeros((2, heads))

    def span(self, observation: Array, head: int) -> tuple[float, float]:
        total = max(self.total.at(observation, 0), 0.0)
        return 0.0, np.floor(total) if self.is_whole else total

    def fit(self, observation: Array, mask: Array, action: Array) -> None:
        total, asked, rounded = self.span(observation, 0)[1], 0.0, 0.0
        for head in range(len(action)):
            action[head] = min(max(_a_number(action[head]), 0.0), LARGEST_REQUEST)
            asked, rounded = asked + action[head], rounded + np.floor(action[head] + 0.5)
        total *= 1.0 if self.is_whole else SHORT_OF_ALL
        if not (self.keeps and (rounded if self.is_whole else asked) <= total):
            for head in range(len(action)):
                action[head] = action[head] * (total / asked) if asked > 0 else total / len(action)
            if self.is_whole:
                self._round(action, total)
        elif self.is_whole:
            for head in range(len(action)):
                action[head] = np.floor(action[head] + 0.5)

    def _round(self, shares: Array, total: float) -> None:
        for head in range(len(shares)):
            self.remainders[head], shares[head] = (
                shares[head] - np.floor(shares[head]),
                np.floor(shares[head]),
            )
            total -= shares[head]
        _mark_the_largest(self.remainders, int(total), self.room)
        for head in range(len(shares)):
            shares[head] += self.remainders[head]


KINDS: dict[str, tuple[Any, Any]] = {
    "Choice": (Choice, _ChoiceLimits),
    "Amount": (Amount, _AmountLimits),
    "Pick": (Pick, _PickLimits),
    "Split": (Split, _SplitLimits),
}
"""By the name in a layout: the declaration, and its limits."""


def _a_number(value: float) -> float:
    """An action is feasible even if divergence has left the draw NaN."""
    return 0.0 if math.isnan(value) else value


def _mark_the_largest(scores: Array, count: int, room: Array) -> None:
    """Write 1 in place of so many, and 0 in place of the rest. The first wins a tie."""
    least = kth_largest(scores, min(count, len(room)), room) if count > 0 else np.inf
    for place in range(len(scores)):
        count -= scores[place] > least
    for place in range(len(scores)):
        wins_a_tie = scores[place] == least and count > 0
        scores[place], count = scores[place] > least or wins_a_tie, count - wins_a_tie
