"""A Gymnasium `VectorEnv`, as a simulator. Its slots are paths, and one call steps them all."""

import pkgutil
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from pgtrain.core.blame import blamed
from pgtrain.core.checks import InputError, first_line
from pgtrain.gym import layers
from pgtrain.gym.copies import new_copy
from pgtrain.gym.masks import NAMES
from pgtrain.gym.model import GymModel
from pgtrain.gym.vector_copies import (
    VectorCopies,
    VectorForm,
    autoreset_mode,
    entries_in,
    masks_in,
    resets_slots,
)
from pgtrain.simulators.external.attributes import closures_in, deep_copy
from pgtrain.simulators.external.global_streams import private_streams
from pgtrain.spaces import layout

USUAL_SLOTS = 16
LONGEST_EPISODE = 10_000
"""Slots cannot wait for each other, so the longest episode of a batch must be known beforehand."""


@dataclass
class VectorGym(GymModel):
    def __post_init__(self) -> None:
        super().__post_init__()
        make = self._maker()
        with private_streams(0), closing(new_copy(make, 0)) as first:
            layers.refuse_running_statistics(first, self._name)
            actions = batch_space(first.single_action_space, first.num_envs)
            self._find_kpis(
                first, actions, lambda info: {key: item[0] for key, item in entries_in(info).items()}
            )
            self._form = self._form_of(first)
            try:
                self._is_masked = masks_in(self._form, *first.reset(seed=0)) is not None
            except Exception as error:  # It may fail in any way.
                raise blamed(self._name, error) from error
            if self.max_steps and not resets_slots(first):
                raise InputError(
                    f"env.max_steps cannot end an episode of {self._name}, which resets only as a whole: "
                    "remove it, and have the VectorEnv truncate its own episodes."
                )
            self.slots = first.num_envs
            if type(first.unwrapped) is not SyncVectorEnv:
                self.step_seconds *= min(USUAL_SLOTS / self.slots, 1)
        self.time_limit = (self.max_steps or LONGEST_EPISODE) if self.episodic else None
        self.connect(VectorCopies(make, self._form), self._form.anything)

    def _form_of(self, made: Any) -> VectorForm:
        anything = self._read_spaces(made.single_observation_space, made.single_action_space)
        for key, part in self._observations.get("parts", ()):
            if key in NAMES and layout.size_of(part) == anything.sum():
                self._observations["mask"] = key
        return VectorForm(self._observations, self._actions, anything, not self.episodic, self.reported)

    def _maker(self) -> Callable[[], Any]:
        """A run needs several at once, and so does not start processes for each."""
        make = _from(self.id, self.kwargs)
        try:
            made = self.id if isinstance(self.id, VectorEnv) else new_copy(make, 0)
            if type(made) is AsyncVectorEnv:
                make = partial(SyncVectorEnv, made.env_fns, autoreset_mode=autoreset_mode(made))
            if made is not self.id:
                made.close()
            make().close()
        except Exception as error:
            raise InputError(
                f"pgtrain cannot make copies of {self._name} ({first_line(error)}): check env.kwargs, or "
                "give a function that makes the VectorEnv."
            ) from error
        return make

    def note_a_cap(self) -> None:
        if not self.max_steps:
            raise InputError(
                f"An episode of {self._name} has lasted {LONGEST_EPISODE:,} steps: have it truncate its "
                "episodes sooner, or give env.max_steps or env.objective=average."
            )


def _from(source: Any, kwargs: dict[str, Any]) -> Callable[[], Any]:
    if isinstance(source, VectorEnv):
        return lambda: deep_copy(source, closures_in(source), {})
    if callable(source):
        return partial(source, **kwargs)
    spec = gymnasium.spec(source.rpartition(":")[2]) if isinstance(source, str) else source
    if spec.vector_entry_point is not None or "num_envs" in kwargs:
        return partial(gymnasium.make_vec, spec, **dict[str, Any](num_envs=USUAL_SLOTS) | kwargs)
    entry = spec.entry_point if callable(spec.entry_point) else pkgutil.resolve_name(str(spec.entry_point))
    return partial(entry, **spec.kwargs | kwargs)
