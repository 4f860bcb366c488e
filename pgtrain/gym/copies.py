"""The copies of an environment that paths step: one each, or a single one that they take turns on."""

import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from pgtrain.env import Array
from pgtrain.external.global_streams import GlobalStreams
from pgtrain.gym.layers import is_stock
from pgtrain.gym.masks import Masks
from pgtrain.inputs.checks import InputError, shown
from pgtrain.spaces import layout
from pgtrain.spaces.layout import Layout

MOST_LOST_EPISODES = 5000
"""More than the probes and plots of a run lose, and soon reached by training on several paths."""
_turn = threading.RLock()


class Forms(NamedTuple):
    observations: Layout
    actions: Layout
    masks: Masks | None
    anything: Array
    """The mask that rules out only padding."""
    is_timed: bool
    """Whether `info["duration"]` counts."""


class Report(NamedTuple):
    """What a reset or a step gave, as flat arrays."""

    observation: Array
    mask: Array | None
    reward: float = 0.0
    terminated: bool = False
    truncated: bool = False
    duration: float = 1.0

    def row(self, forms: Forms) -> Array:
        """In the columns of `external.copies`."""
        totals = self.reward, self.duration, self.terminated, self.truncated
        return np.concatenate(
            [totals, self.observation, (forms.anything if self.mask is None else self.mask).ravel()]
        )


class Copy:
    """One environment. An episode's seed also fixes the global random numbers that it may draw."""

    def __init__(self, made: Any, forms: Forms) -> None:
        self.made, self.forms = made, forms
        self._streams = None if is_stock(made) else GlobalStreams()

    def _alone(self, seed: int | None = None) -> AbstractContextManager[None]:
        return self._streams.in_force(seed) if self._streams else nullcontext()

    def reset(self, seed: int) -> Report:
        with self._alone(seed):
            return Report(*self._seen(*self.made.reset(seed=seed)))

    def step(self, action: Array) -> Report:
        native = layout.native_actions(self.forms.actions, action)
        with self._alone():
            observation, reward, terminated, truncated, info = self.made.step(
                native[()] if "counts" in self.forms.actions else native
            )
            seen = self._seen(observation, None if terminated or truncated else info)
        return Report(
            *seen, float(np.asarray(reward).item()), bool(terminated), bool(truncated), self._duration(info)
        )

    def _duration(self, info: dict[str, Any]) -> float:
        given = info.get("duration", 1.0) if self.forms.is_timed else 1.0
        with suppress(TypeError, ValueError):
            if 0 <= (duration := float(np.asarray(given).item())) < np.inf:
                return duration
        raise InputError(
            f'info["duration"] is {shown(given)}: give the time that the step took, as a number.'
        )

    def _seen(self, observation: Any, info: dict[str, Any] | None) -> tuple[Array, Array | None]:
        masks, form = self.forms.masks, self.forms.observations
        try:
            flat = layout.flatten(form, observation).reshape(layout.size_of(form)).copy()
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"An observation does not fit its space ({error}): fix one of them.") from error
        return flat, masks.read(self.made, observation, info) if masks and info is not None else None


class Pool:
    """A copy for each path. Without `reuse`, each path's copy is new."""

    def __init__(
        self, make: Callable[[], Any], forms: Forms, spare: Iterable[Copy] = (), reuse: bool = True
    ) -> None:
        self.make, self._forms, self._spare, self._reuse = make, forms, list(spare), reuse
        self._held: dict[int, Copy] = {}

    def release(self, number: int) -> None:
        if (copy := self._held.pop(number, None)) and self._reuse:
            self._spare.append(copy)
        elif copy:
            copy.made.close()

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        for number in (number for number in numbers if number not in self._held):
            self._held[number] = self._spare.pop() if self._spare else Copy(self.make(), self._forms)
        return _rows(self._forms, lambda number, seed: self._held[number].reset(seed), numbers, seeds)

    def step(self, numbers: list[int], actions: Array) -> Array:
        return _rows(self._forms, lambda number, action: self._held[number].step(action), numbers, actions)

    def close(self) -> None:
        while self._held:
            self._held.popitem()[1].made.close()
        while self._spare:
            self._spare.pop().made.close()


class Turns:
    """One copy for all paths. A path gets its place back by replaying its episode from the seed."""

    def __init__(self, copy: Copy, repeatable: bool, owned: bool) -> None:
        self._copy, self._repeatable, self._owned = copy, repeatable, owned
        self._episodes: dict[int, tuple[int, list[Array]]] = {}
        self._latest: dict[int, Report] = {}
        self._holder = self._lost = 0

    def release(self, number: int) -> None:
        self._episodes.pop(number, None)
        self._latest.pop(number, None)

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        with _turn:
            return _rows(self._copy.forms, self._reset, numbers, seeds)

    def step(self, numbers: list[int], actions: Array) -> Array:
        with _turn:
            return _rows(self._copy.forms, self._step, numbers, actions)

    def _reset(self, number: int, seed: int) -> Report:
        self._holder, self._episodes[number] = number, (seed, [])
        self._latest[number] = self._copy.reset(seed)
        return self._latest[number]

    def _step(self, number: int, action: Array) -> Report:
        """The episode is cut short if another path has had the copy, and it cannot be replayed."""
        if self._holder != number and not self._replay(number):
            self._lost += 1
            if self._lost > MOST_LOST_EPISODES:
                raise InputError("Several paths cannot share this one environment: use algo.paths=1.")
            return Report(*self._latest[number][:2], truncated=True)
        self._episodes[number][1].append(np.array(action))
        self._latest[number] = self._copy.step(action)
        return self._latest[number]

    def _replay(self, number: int) -> bool:
        seed, actions = self._episodes[number]
        if actions and not self._repeatable:
            return False
        self._holder = number
        self._copy.reset(seed)
        return not any(report.terminated or report.truncated for report in map(self._copy.step, actions))

    def close(self) -> None:
        if self._owned:
            self._copy.made.close()


def _rows(
    forms: Forms, call: Callable[[int, Any], Report], numbers: list[int], arguments: Iterable[Any]
) -> Array:
    return np.array([report.row(forms) for report in map(call, numbers, arguments)])
