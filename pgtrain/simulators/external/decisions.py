"""Between what a simulation passes to `decide`, and the rows and actions of a policy."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array, spaces_with
from pgtrain.simulators.external.copies import SEEN
from pgtrain.simulators.kpis import Kpis
from pgtrain.spaces import Spaces, declarations, layout
from pgtrain.spaces.parts import Parts


def flat_observation(observation: Any, size: int | None) -> Array:
    try:
        flat = layout.end_to_end(observation)
        if flat.dtype == object and all(isinstance(item, Number) for item in flat):
            flat = flat.astype(float)
    except (TypeError, ValueError):
        flat = np.zeros(0)
    if flat.dtype.kind not in "biuf" or not len(flat):
        raise InputError(f"decide was given the observation {shown(observation)}: give a list of numbers.")
    if size and len(flat) != size:
        raise InputError(
            f"decide was given {len(flat)} numbers, and observation_size is {size}: make them agree."
        )
    return flat


def flat_mask(mask: Any, sizes: list[int]) -> Array:
    """(heads, choices), in which a head that has fewer choices than another is padded."""
    form = {"counts": sizes}
    if mask is None:
        return layout.real_choices(form)
    try:
        return layout.padded_mask(form, mask)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"decide was given the mask {shown(mask)}: give True or False for each of {sum(sizes)} choices."
        ) from error


def named_spaces(simulation: Any, observation: Any) -> Spaces | None:
    """Those of a simulation whose observations or actions have names."""
    if isinstance(observation, Mapping):
        seen = declarations.as_real_numbers(declarations.arrays_of("The observation", observation))
        parts = declarations.visible_layout(simulation, seen, {})
        return spaces_with(simulation, Parts(parts).size, False, parts)
    if declarations.declared_actions(simulation):
        return spaces_with(simulation, len(flat_observation(observation, simulation.observation_size)), False)
    return None


def flat_decision(spaces: Spaces, observation: Any, mask: Any) -> tuple[Any, Any]:
    """What `decide` was given, with any dict in the form that a flat model gives."""
    if spaces.parts:
        observation = spaces.parts.join("The observation", observation)
    if spaces.actions and mask is not None:
        mask = spaces.mask_from("The mask", mask)[..., spaces.real_choices]
    return observation, mask


def named_action(spaces: Spaces, row: Any) -> dict[str, Any]:
    parts = spaces.actions.typed(np.array(row, ndmin=1))
    return {name: item if item.ndim else item.item() for name, item in parts.items()}


@dataclass
class DecisionFormat:
    """What is known of a simulation's decisions. Its first ones settle what it does not declare."""

    sizes: list[int]
    observation_size: int | None
    is_timed: bool | None = None
    is_masked: bool = False
    named: Spaces | None = None
    kpis: Kpis | None = None
    first_notes: dict[str, Any] = field(default_factory=dict)
    """What the first run has noted, which settles the KPIs."""

    def __post_init__(self) -> None:
        self._anything = flat_mask(None, self.sizes).astype(float).tobytes()
        self._head = f"{SEEN + (self.observation_size or 0)}d"

    def report(self, reward: float, duration: float, observation: Any, mask: Any) -> bytes:
        """A row of reports. Packing checks the count and the types of a plain list, and is quick."""
        if self.named:
            observation, mask = flat_decision(self.named, observation, mask)
        try:
            head = struct.pack(self._head, reward, duration, 0, 0, *observation)
        except (struct.error, TypeError):
            is_number = self.observation_size == 1 and isinstance(observation, int | float)
            flat = (
                [observation] if is_number else flat_observation(observation, self.observation_size).tolist()
            )
            head = struct.pack(self._head, reward, duration, 0, 0, *flat)
        if mask is None:
            return head + self._anything
        self.is_masked = True
        if (
            len(self.sizes) == 1
            and type(mask) is list
            and len(mask) == self.sizes[0]
            and type(mask[0]) is bool
        ):
            return head + struct.pack(f"{len(mask)}d", *map(bool, mask))
        return head + flat_mask(mask, self.sizes).astype(float).tobytes()

    def action(self, given: Any) -> Any:
        return named_action(self.named, given) if self.named and self.named.actions else given

    def settle(self, simulation: Any, observation: Any, time: float | None) -> None:
        if named := named_spaces(simulation, observation):
            self.named, self.sizes, self.observation_size = named, named.sizes, named.observation_size
        else:
            self.observation_size = len(flat_observation(observation, self.observation_size))
        self.is_timed = time is not None
        self.__post_init__()

    def last_report(self, reward: float, duration: float) -> bytes:
        unseen = [0] * (self.observation_size or 0)
        return struct.pack(self._head, reward, duration, 1, 0, *unseen) + self._anything

    def report_with_no_choice(self) -> bytes:
        firsts = np.zeros((len(self.sizes), max(self.sizes)))
        firsts[:, 0] = 1
        return bytes(struct.calcsize(self._head)) + firsts.tobytes()
