"""The copies of an environment that paths step: one each, or a single one that they take turns on."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.gym.masks import Masks, mask_in
from pgtrain.simulators.external.copies import DURATION, REWARD, TERMINATED, TRUNCATED, as_number
from pgtrain.simulators.external.generators import generators_in, reseed, reseed_unused
from pgtrain.simulators.external.global_streams import GlobalStreams, private_streams, programs_streams_kept
from pgtrain.simulators.kpis import Kpis
from pgtrain.spaces import layout
from pgtrain.spaces.layout import Layout

MOST_LOST_EPISODES = 5000
"""More than the probes and plots of a run lose, and soon reached by training on several paths."""
_turn = threading.RLock()


@dataclass(frozen=True)
class Handling:
    """How all the copies of one environment are read and seeded."""

    observations: Layout
    actions: Layout
    masks: Masks | None
    anything: Array
    """The mask that rules out only padding."""
    is_timed: bool
    """Whether `info["duration"]` counts."""
    is_stock: bool
    """Gymnasium's own code draws only from the generator that `reset` seeds."""
    kpis: Kpis
    shared_generators: frozenset[str] = frozenset()
    """The paths of those that all copies hold in common."""
    overrules_seeds: bool = False

    def stepping(self) -> AbstractContextManager[None]:
        """Every reset and step happens inside this."""
        return nullcontext() if self.is_stock else programs_streams_kept()


def new_copy(make: Callable[[], Any], seed: int) -> Any:
    """The seed fixes any global random numbers that it draws as it is made."""
    with private_streams(seed):
        return make()


class EnvCopy:
    """One environment. An episode's seed also fixes the global generators, and those that it holds.

    A reset and a step each give a row in the columns of `external.copies`.
    """

    def __init__(self, made: Any, handling: Handling) -> None:
        self.made, self.handling, self.streams = made, handling, GlobalStreams()
        self._generators = {} if handling.is_stock else self.generators()

    def generators(self) -> dict[str, Any]:
        found = generators_in({"np_random": self.made.unwrapped.np_random, "env": self.made})
        return {path: item for path, item in found.items() if path not in self.handling.shared_generators}

    def reset(self, seed: int) -> Array:
        if self.handling.is_stock:
            return self._row(0.0, 1.0, False, False, *self.made.reset(seed=seed))
        self.streams.seed(seed)
        reseed(self._generators, seed)
        observation, info = self.made.reset(seed=seed)
        if self.handling.overrules_seeds:
            reseed_unused(self.streams.generators() | self.generators(), seed)
        row = self._row(0.0, 1.0, False, False, observation, info)
        self.streams.keep()
        return row

    def step(self, action: Array) -> Array:
        if self.handling.is_stock:
            return self._step(action)
        self.streams.restore()
        row = self._step(action)
        self.streams.keep()
        return row

    def _step(self, action: Array) -> Array:
        native = layout.native_actions(self.handling.actions, action)
        observation, reward, terminated, truncated, info = self.made.step(
            native[()] if "counts" in self.handling.actions else native
        )
        duration = 1.0
        if self.handling.is_timed:
            duration = as_number(info.get("duration", 1.0), 'info["duration"] is')
        if duration < 0:
            raise InputError(f'info["duration"] is {duration}: give the time that the step took.')
        reward = as_number(reward, "step gave the reward")
        return self._row(reward, duration, bool(terminated), bool(truncated), observation, info)

    def _row(
        self, reward: float, duration: float, terminated: bool, truncated: bool, observation: Any, info: Any
    ) -> Array:
        form = self.handling.observations
        try:
            flat = layout.flatten(form, observation).reshape(layout.size_of(form))
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"An observation does not fit its space ({error}): fix one of them.") from error
        mask = self.handling.anything if terminated or truncated else self._mask(observation, info)
        kpis = self.handling.kpis
        noted = kpis.vector({name: info[name] for name in kpis.names if name in info}) if kpis else ()
        return np.concatenate([(reward, duration, terminated, truncated), flat, mask.ravel(), noted])

    def _mask(self, observation: Any, info: Any) -> Array:
        handling = self.handling
        if handling.masks:
            return handling.masks.read(self.made, observation, info)
        is_late = info and "counts" in handling.actions and (mask := mask_in(info)) is not None
        if is_late and not layout.end_to_end(mask).all():
            raise InputError(
                "info has an action_mask that it lacked at first: give it in the info of reset too."
            )
        return handling.anything


class CopyPool:
    """A copy for each path. Without `reuse`, each path's copy is new."""

    def __init__(self, make: Callable[[], Any], handling: Handling, reuse: bool = True) -> None:
        self._make, self._handling, self._reuse = make, handling, reuse
        self._held, self._spare = dict[int, EnvCopy](), list[EnvCopy]()

    def for_workers(self) -> Callable[[], "CopyPool"]:
        return partial(CopyPool, self._make, self._handling, self._reuse)

    def release(self, number: int) -> None:
        if (copy := self._held.pop(number, None)) and self._reuse:
            self._spare.append(copy)
        elif copy:
            copy.made.close()

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        for number, seed in zip(numbers, seeds, strict=True):
            if number not in self._held:
                self._held[number] = self._spare.pop() if self._spare else self._new(seed)
        with self._handling.stepping():
            return np.array(
                [self._held[number].reset(seed) for number, seed in zip(numbers, seeds, strict=True)]
            )

    def _new(self, seed: int) -> EnvCopy:
        return EnvCopy(new_copy(self._make, seed + 2), self._handling)  # Its episode draws other numbers.

    def step(self, numbers: list[int], actions: Array) -> Array:
        with self._handling.stepping():
            turns = zip(numbers, actions, strict=True)
            return np.array([self._held[number].step(action) for number, action in turns])

    def close(self) -> None:
        while self._held:
            self._held.popitem()[1].made.close()
        while self._spare:
            self._spare.pop().made.close()


class SingleCopy:
    """One copy for all paths. A path gets its place back by replaying its episode from the seed."""

    def __init__(self, copy: EnvCopy, repeatable: bool = False, owned: bool = False) -> None:
        self._copy, self._repeatable, self._owned = copy, repeatable, owned
        self._episodes: dict[int, tuple[int, list[Array]]] = {}
        self._latest: dict[int, Array] = {}
        self._holder = self._lost = 0

    def release(self, number: int) -> None:
        self._episodes.pop(number, None)
        self._latest.pop(number, None)

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        with _turn, self._copy.handling.stepping():
            return np.array([*map(self._reset, numbers, seeds)])

    def step(self, numbers: list[int], actions: Array) -> Array:
        with _turn, self._copy.handling.stepping():
            return np.array([*map(self._step, numbers, actions)])

    def _reset(self, number: int, seed: int) -> Array:
        self._holder, self._episodes[number] = number, (seed, [])
        self._latest[number] = self._copy.reset(seed)
        return self._latest[number]

    def _step(self, number: int, action: Array) -> Array:
        """The episode is cut short if another path has had the copy, and it cannot be replayed."""
        if self._holder != number and not self._replay(number):
            self._lost += 1
            if self._lost > MOST_LOST_EPISODES:
                raise InputError("Several paths cannot share this one environment: use algo.paths=1.")
            row = self._latest[number].copy()
            row[[REWARD, DURATION, TERMINATED, TRUNCATED]] = 0, 1, False, True
            row[len(row) - self._copy.handling.kpis.size :] = 0.0
            return row
        self._episodes[number][1].append(np.array(action))
        self._latest[number] = self._copy.step(action)
        return self._latest[number]

    def _replay(self, number: int) -> bool:
        seed, actions = self._episodes[number]
        if actions and not self._repeatable:
            return False
        self._holder = number
        self._copy.reset(seed)
        return not any(row[TERMINATED] or row[TRUNCATED] for row in map(self._copy.step, actions))

    def close(self) -> None:
        if self._owned:
            self._copy.made.close()
