"""Between a simulator's own forms of observations, masks and actions, and the flat arrays of a policy.

A layout is plain data, so it travels in a checkpoint. That of an observation is one of:

    {"shape": [...]}                      an array
    {"parts": [[key, layout], ...]}       a dict or a tuple. "mask" may name the part that is the action mask
    {"one_of": [layout, ...]}             (index, value): the index, then a place for each alternative
    {"letters": "abc", "length": n}       text: each letter's number, and one past the last as padding

That of an action has its "shape" and "type" and, for choices, each head's "start" and "counts".
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pgtrain.core.checks import InputError

Layout = dict[str, Any]


def size_of(layout: Layout) -> int:
    if "parts" in layout:
        return sum(size_of(part) for _, part in layout["parts"])
    if "one_of" in layout:
        return 1 + sum(map(size_of, layout["one_of"]))
    return int(layout["length"] if "letters" in layout else math.prod(layout["shape"]))


def flatten(layout: Layout, value: Any) -> NDArray[Any]:
    """One observation as a vector, or arrays with a leading batch axis as a matrix."""
    if "parts" in layout:
        return np.concatenate([flatten(part, value[key]) for key, part in layout["parts"]], axis=-1)
    if "one_of" in layout:
        places = [np.zeros(size_of(part)) for part in layout["one_of"]]
        places[value[0]] = flatten(layout["one_of"][value[0]], value[1])
        return np.concatenate([[value[0]], *places])
    if "letters" in layout:
        numbers = [layout["letters"].index(letter) for letter in value]
        return np.array(numbers + [len(layout["letters"])] * (layout["length"] - len(numbers)), float)
    array = np.asarray(value, float)
    if not array.ndim and size_of(layout) == 1:
        return array.reshape(1)
    batch = array.ndim - len(layout["shape"])
    if batch < 0 or list(array.shape[batch:]) != layout["shape"]:
        raise ValueError(f"it has an array of shape {array.shape} for one of {tuple(layout['shape'])}")
    return array.reshape(*array.shape[:batch], -1)


def flatten_input(layout: Layout, value: Any) -> Any:
    """What a caller passed to a policy, as flat rows. It may be flat already, or a list of observations."""
    try:
        if "shape" in layout:
            shape, size = tuple(np.shape(value)), size_of(layout)
            is_flat = shape[-1:] == (size,) and len(shape) <= 2 and list(shape) != layout["shape"]
            return value if is_flat else flatten(layout, value)
        if isinstance(value, list) and value and isinstance(value[0], Mapping | tuple | str):
            return np.stack([flatten(layout, item) for item in value])
        return flatten(layout, value) if isinstance(value, Mapping | tuple | str) else value
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"obs does not fit ({error!r}): give it as the environment does.") from error


def mask_columns(layout: Layout | None) -> slice | None:
    """Where a flat observation holds its own action mask, if it does."""
    if not layout or "mask" not in layout:
        return None
    place = [key for key, _ in layout["parts"]].index(layout["mask"])
    sizes = [size_of(part) for _, part in layout["parts"]]
    return slice(sum(sizes[:place]), sum(sizes[: place + 1]))


def real_choices(layout: Layout) -> NDArray[Any]:
    """The mask of shape (heads, choices) that rules out only padding."""
    return np.asarray(np.arange(max(layout["counts"])) < np.array(layout["counts"])[:, None])


def padded_mask(layout: Layout, mask: Any) -> NDArray[Any]:
    """(heads, choices) from one mask a head, nested as the action is, or from all of them end to end."""
    padded, flat = real_choices(layout), end_to_end(mask)
    if layout.get("binary") and len(flat) == len(padded):  # 0 or 1 forces that value, and 2 allows both.
        return np.stack([flat != 1, flat != 0], axis=1)
    if len(flat) != padded.sum():
        raise InputError(f"The mask has {len(flat)} entries: give one a choice, {padded.sum()} in all.")
    padded[padded.copy()] = flat
    return padded


def end_to_end(mask: Any) -> NDArray[Any]:
    if isinstance(mask, tuple | list):
        return np.concatenate([end_to_end(item) for item in mask])
    return np.asarray(mask).ravel()


def native_actions(layout: Layout, actions: NDArray[Any]) -> NDArray[Any]:
    """Actions whose last axis is the heads, in the form that the simulator takes."""
    actions = actions + np.array(layout["start"]) if "start" in layout else actions
    typed = (np.rint(actions) if layout.get("whole") else actions).astype(layout["type"])
    return np.asarray(typed.reshape((*actions.shape[:-1], *layout["shape"])))
