"""Where an environment says which actions are feasible: in `info`, by a method, or in its observation."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from pgtrain.env import Array
from pgtrain.gym.layers import is_gymnasiums, layers_of
from pgtrain.spaces import layout
from pgtrain.spaces.layout import Layout

log = logging.getLogger(__name__)
NAMES = ("action_mask", "action_masks")
LATER_STEPS = 100
_LIKE_A_MASK = re.compile(
    r"(?i)^masks?$|(action|move|legal|valid).*mask|(legal|valid|feasible|avail(able)?|allowed)_(action|move)s"
)


def mask_in(info: dict[str, Any]) -> Any:
    return info.get("action_mask", info.get("action_masks"))


@dataclass(frozen=True)
class Masks:
    """With neither an `attribute` nor a `part` of the observation, masks are looked for in `info`."""

    actions: Layout
    attribute: str | None = None
    part: tuple[str, Layout] | None = None

    def read(self, made: Any, observation: Any, info: dict[str, Any]) -> Array:
        """(heads, choices)."""
        if self.attribute:
            mask = layout.padded_mask(self.actions, _value(made, self.attribute))
        elif self.part:
            mask = layout.padded_mask(self.actions, layout.flatten(self.part[1], observation[self.part[0]]))
        else:
            given = mask_in(info)
            real = layout.real_choices(self.actions)
            return real if given is None else layout.padded_mask(self.actions, given)
        # Such environments often allow nothing on their last step, which any action then ends.
        return np.where(mask.any(axis=1, keepdims=True), mask, layout.real_choices(self.actions))


def _owner(made: Any, name: str) -> int | None:
    return next((depth for depth, layer in enumerate(layers_of(made)) if hasattr(layer, name)), None)


def _value(made: Any, name: str) -> Any:
    value = getattr(layers_of(made)[_owner(made, name) or 0], name)
    return value() if callable(value) else value


def has_mask_method(made: Any) -> bool:
    return _owner(made, "action_masks") is not None


def _later_infos(made: Any) -> Iterator[dict[str, Any]]:
    """A mask may be given only once it forbids something."""
    made.action_space.seed(0)
    _, _, terminated, truncated, info = made.step(made.action_space.sample())
    yield info
    with suppress(Exception):  # The check before a run reports it, with its line.
        for _ in range(LATER_STEPS):
            if terminated or truncated:
                return
            _, _, terminated, truncated, info = made.step(made.action_space.sample())
            yield info


def find_masks(made: Any, observations: Layout, actions: Layout) -> Masks | None:
    """Masks that are there but cannot be used are named in a warning."""
    _, info = made.reset(seed=0)
    if mask_in(info) is not None:
        return Masks(actions)
    size, unused = sum(actions["counts"]), []
    for key, part in observations.get("parts", ()):
        if key in NAMES and layout.size_of(part) == size:
            return Masks(actions, part=(key, part))
    for name in reversed(NAMES):
        if (depth := _owner(made, name)) is None:
            continue
        if any(isinstance(layer, gymnasium.ActionWrapper) for layer in layers_of(made)[:depth]):
            unused.append(f"{name} lies under a wrapper that changes actions")
            continue
        try:
            entries = len(layout.end_to_end(_value(made, name)))
        except (TypeError, NotImplementedError):
            unused.append(f"{name} cannot be called without arguments")
            continue
        if entries == size:
            return Masks(actions, attribute=name)
        unused.append(f"{name} has {entries} entries")
    infos = [info, *_later_infos(made)]
    if any(mask_in(later) is not None for later in infos):
        return Masks(actions)
    unused += [f"info has a key {key}" for later in infos for key in later if _LIKE_A_MASK.search(str(key))]
    for layer in layers_of(made):
        if not is_gymnasiums(type(layer)):
            alike = (name for name in dir(layer) if name not in NAMES and _LIKE_A_MASK.search(name))
            unused += [f"{type(layer).__name__} has {name}" for name in alike]
        if isinstance(space := getattr(layer, "observation_space", None), gymnasium.spaces.Dict):
            unused += [f"the observation has a part {key}" for key in space.spaces if "mask" in str(key)]
    if unused:
        log.warning(
            "warning: no mask is used, though %s. If actions can be infeasible, give the outermost wrapper "
            "a method action_masks() with %s entries.",
            unused[0],
            size,
        )
    return None
