"""The slots of Gymnasium `VectorEnv`s as copies. All the slots of one step together, wanted or not."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.gym.copies import new_copy
from pgtrain.gym.masks import mask_in
from pgtrain.simulators.external.copies import DURATION, REWARD, SEEN, TERMINATED, TRUNCATED
from pgtrain.simulators.external.generators import generators_in, reseed
from pgtrain.simulators.external.global_streams import GlobalStreams, programs_streams_kept
from pgtrain.simulators.kpis import Kpis
from pgtrain.spaces import layout
from pgtrain.spaces.layout import Layout


def autoreset_mode(made: Any) -> AutoresetMode:
    return AutoresetMode(made.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))


def resets_slots(made: Any) -> bool:
    """Whether `reset` takes a `reset_mask`."""
    return type(made) is SyncVectorEnv or autoreset_mode(made) is AutoresetMode.DISABLED


@dataclass(frozen=True)
class VectorForm:
    observations: Layout
    actions: Layout
    anything: Array
    """The mask that rules out only padding."""
    is_timed: bool
    kpis: Kpis


def entries_in(info: dict[str, Any]) -> dict[str, list[Any]]:
    """The values that slots have under each key. Those of an episode's last step may lie in `final_info`."""
    return {
        key: [*found.values()] for key in (*info, *info.get("final_info", ())) if (found := _of(info, key))
    }


def _of(info: dict[str, Any], key: str) -> dict[int, Any]:
    """By slot. A pair comes as two arrays, or as a pair for each slot."""
    found = {}
    for part in (info, info.get("final_info", {})):
        given: Any = part.get(key)
        values: Any = list(zip(*given, strict=True)) if isinstance(given, tuple) else given
        for slot in range(len(values)) if isinstance(values, list | np.ndarray) else ():
            if f"_{key}" not in part or part[f"_{key}"][slot]:
                found[slot] = values[slot]
    return found


class Vector:
    """One `VectorEnv`. `starts` has a report for each slot, which is where its next step begins.

    Where a reset takes a step of its own, that step counts as the last of the old episode. It earns nothing
    and takes no time.
    """

    def __init__(self, made: Any, form: VectorForm) -> None:
        self.made, self._form, self._streams, self.size = made, form, GlobalStreams(), made.num_envs
        self._mode, self._resets_slots = autoreset_mode(made), resets_slots(made)
        self._generators = generators_in({"env": made})

    def reset(self, seed: int) -> None:
        self._streams.seed(seed)
        reseed(self._generators, seed)
        self.starts = self._reports(*self.made.reset(seed=seed))
        self._delayed = np.zeros((self.size, self.starts.shape[1] + self._form.kpis.size))
        self._is_fresh = np.ones(self.size, np.bool_)
        self._streams.keep()

    def restart(self, slots: Array) -> None:
        """A slot in the middle of an episode goes on with it, if it cannot be reset alone."""
        chosen = np.isin(np.arange(self.size), slots) & ~self._is_fresh
        if self._resets_slots and chosen.any():
            self._streams.restore()
            self._reset_slots(chosen)
            self._streams.keep()

    def _reset_slots(self, chosen: Array) -> None:
        self.starts[chosen] = self._reports(*self.made.reset(options={"reset_mask": chosen.copy()}))[chosen]
        self._is_fresh |= chosen

    def step(self, slots: Array, wanted: Array) -> Array:
        self._streams.restore()
        given = self.made.step(layout.native_actions(self._form.actions, self._actions(slots, wanted)))
        observations, rewards, terminated, truncated, info = given
        self.starts, ended = self._reports(observations, info), np.logical_or(terminated, truncated)
        reports = np.hstack([self.starts, self._kpis(info)])
        reports[:, REWARD], reports[:, TERMINATED], reports[:, TRUNCATED] = rewards, terminated, truncated
        reports[:, DURATION], self._is_fresh = self._durations(info), ended
        if self._mode is AutoresetMode.SAME_STEP:
            self._put_last_observations(reports, ended, info)
        elif self._resets_slots:
            if ended.any():
                self._reset_slots(ended)
        else:
            self._delay_endings(reports, ended)
        self._streams.keep()
        if not np.isfinite(reports[slots, : DURATION + 1]).all():
            raise InputError("step gave a reward or a duration that is not finite: give finite numbers.")
        return np.asarray(reports[slots])

    def _actions(self, slots: Array, wanted: Array) -> Array:
        """A slot that no path wants takes its first feasible choices, or another's real action."""
        actions = np.tile(wanted[0], (self.size, 1))
        if "counts" in self._form.actions:
            actions[:] = self._masks_of(self.starts).argmax(axis=-1)
        actions[slots] = wanted
        return actions

    def _durations(self, info: dict[str, Any]) -> Array:
        durations = np.ones(self.size)
        for part in (info, info.get("final_info", {})) if self._form.is_timed else ():
            if "duration" in part:
                durations = np.where(part.get("_duration", True), part["duration"], durations)
        return durations

    def _kpis(self, info: dict[str, Any]) -> Array:
        kpis = self._form.kpis
        vectors = np.zeros((self.size, kpis.size))
        for name in kpis.names:
            for slot, value in _of(info, name).items():
                vectors[slot] += kpis.vector({name: value})
        return vectors

    def _put_last_observations(self, reports: Array, ended: Array, info: dict[str, Any]) -> None:
        for slot in np.flatnonzero(ended) if "final_obs" in info else ():
            last = layout.flatten(self._form.observations, info["final_obs"][slot])
            reports[slot, SEEN : SEEN + len(last)] = last

    def _delay_endings(self, reports: Array, ended: Array) -> None:
        self._is_fresh = was_reset = self._delayed[:, TERMINATED] + self._delayed[:, TRUNCATED] > 0
        reports[was_reset] = self._delayed[was_reset]
        self._delayed[:], self._delayed[ended] = 0.0, reports[ended]
        self._delayed[:, [REWARD, DURATION]] = self._delayed[:, self.starts.shape[1] :] = 0.0
        reports[ended, TERMINATED] = reports[ended, TRUNCATED] = 0.0

    def _masks_of(self, reports: Array) -> Array:
        return reports[:, -self._form.anything.size :].reshape(self.size, *self._form.anything.shape)

    def _reports(self, observations: Any, info: dict[str, Any]) -> Array:
        form, seen = self._form, layout.size_of(self._form.observations)
        reports = np.zeros((self.size, SEEN + seen + form.anything.size))
        try:
            reports[:, SEEN : SEEN + seen] = layout.flatten(form.observations, observations)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"An observation does not fit its space ({error}): fix one of them.") from error
        masks = np.tile(form.anything, (self.size, 1, 1))
        if (given := masks_in(form, observations, info)) is not None:
            masks = np.array([layout.padded_mask(form.actions, mask) for mask in given])
            masks |= form.anything & ~masks.any(axis=-1, keepdims=True)
        reports[:, SEEN + seen :] = masks.reshape(self.size, -1)
        return reports


def masks_in(form: VectorForm, observations: Any, info: dict[str, Any]) -> Any:
    """Each slot's, or None."""
    if "counts" not in form.actions:
        return None
    return observations[form.observations["mask"]] if "mask" in form.observations else mask_in(info)


class VectorCopies:
    """Paths that are made together fill the slots of as many `VectorEnv`s as they need."""

    def __init__(self, make: Callable[[], Any], form: VectorForm) -> None:
        self._make, self._form, self._spare = make, form, list[Vector]()
        self._places, self._held = dict[int, tuple[Vector, int]](), dict[Vector, set[int]]()

    def _by_vector(self, numbers: list[int]) -> list[tuple[Vector, Array, Array]]:
        """With the slots that these numbers have in each, and their places in the list."""
        slots, places = defaultdict(list), defaultdict(list)
        for place, number in enumerate(numbers):
            vector, slot = self._places[number]
            slots[vector].append(slot)
            places[vector].append(place)
        return [(vector, np.array(slots[vector]), np.array(places[vector])) for vector in slots]

    def reset(self, numbers: list[int], seeds: list[int]) -> Array:
        new = [number for number in numbers if number not in self._places]
        while new:
            vector = self._spare.pop() if self._spare else Vector(new_copy(self._make, seeds[0]), self._form)
            self._held[vector], new = set(own := new[: vector.size]), new[vector.size :]
            self._places |= {number: (vector, slot) for slot, number in enumerate(own)}
        reports = []
        with programs_streams_kept():
            for vector, slots, places in (groups := self._by_vector(numbers)):
                if len(slots) == len(self._held[vector]):
                    vector.reset(seeds[places[0]])
                else:
                    vector.restart(slots)
                reports.append(vector.starts[slots])
        return _in_order(reports, groups)

    def step(self, numbers: list[int], actions: Array) -> Array:
        with programs_streams_kept():
            groups = self._by_vector(numbers)
            return _in_order(
                [vector.step(slots, actions[places]) for vector, slots, places in groups], groups
            )

    def release(self, number: int) -> None:
        if number in self._places:
            vector, _ = self._places.pop(number)
            self._held[vector].remove(number)
            if not self._held[vector]:
                del self._held[vector]
                self._spare.append(vector)

    def close(self) -> None:
        for vector in (*self._held, *self._spare):
            vector.made.close()


def _in_order(reports: list[Array], groups: list[tuple[Vector, Array, Array]]) -> Array:
    return np.asarray(np.concatenate(reports)[np.argsort(np.concatenate([places for *_, places in groups]))])
