"""Lay out what a model declares by name: its state's parts, its entities and its actions.

A flat model may use the names `actions`, `entities` and `hidden` for attributes of its own.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pgtrain.core.blame import blamed
from pgtrain.core.checks import InputError, shown, suggestion
from pgtrain.spaces.layout import Layout
from pgtrain.spaces.parts import Parts, as_numbers

TYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


def declared_actions(model: Any) -> Mapping[str, Any]:
    """Nothing, for a model that gives `choices` or `action_bounds` instead."""
    name, actions = type(model).__name__, getattr(model, "actions", None)
    is_flat = hasattr(model, "choices") or model.action_bounds is not None
    are_kinds = (
        [hasattr(item, "laid_out") for item in actions.values()] if isinstance(actions, Mapping) else []
    )
    if actions is None or (is_flat and not any(are_kinds)):
        return {}
    if is_flat:
        raise InputError(f"{name} has actions, and choices or action_bounds as well: keep only one.")
    if not (are_kinds and all(are_kinds) and all(isinstance(key, str) for key in actions)):
        raise InputError(
            f"{name}.actions is {shown(actions)}: give a dict from names to kinds of pgtrain.actions, "
            "such as {'order': Choice(10)}."
        )
    return dict(actions)


def action_layout(model: Any, seen: Parts) -> Layout | None:
    layout: Layout = {}
    for name, action in declared_actions(model).items():
        layout[name] = action.laid_out(f"{type(model).__name__}.actions[{name!r}]", seen, layout)
    return layout or None


def arrays_of(key: str, given: Any) -> dict[str, NDArray[Any]]:
    if not (isinstance(given, Mapping) and given and all(isinstance(name, str) for name in given)):
        raise InputError(f"{key} is {shown(given)}: give a dict from names to numbers or arrays.")
    return {name: as_numbers(f"{key}[{name!r}]", value) for name, value in given.items()}


def state_parts(env: Any) -> Parts:
    """They are empty if `start` is flat."""
    if not isinstance(env.start, Mapping):
        return Parts()
    arrays, entities = arrays_of(f"{type(env).__name__}.start", env.start), _names(env, "entities")
    return Parts(
        {name: _layout_of(array, name in entities and array.ndim > 0) for name, array in arrays.items()}
    )


def returns_its_observation(env: Any) -> bool:
    """Whether it has `observe(state)`, and not `observe(state, observation)`."""
    return len(inspect.signature(env.observe).parameters) == 1


def observation_layout(env: Any) -> Layout | None:
    """Of an `Env`. It is None where the state is flat, or `observe` writes a flat observation."""
    name = type(env).__name__
    if not isinstance(env.start, Mapping):
        return None
    if env.defines("observe") and not returns_its_observation(env):
        if _names(env, "entities"):
            raise InputError(f"{name} has entities: write observe(self, state), and return a dict of parts.")
        return None
    state = arrays_of(f"{name}.start", env.start)
    if not env.defines("observe"):
        return visible_layout(env, state, state)
    try:
        given = env.observe_one({part: array.copy()[()] for part, array in state.items()})
    except Exception as error:
        raise blamed(f"{name}.observe", error) from error
    seen = arrays_of(f"{name}.observe(start)", given)
    layout = visible_layout(env, as_real_numbers(seen), state)
    return {part: item | {"observed": part in seen} for part, item in layout.items()}


def hidden_parts(model: Any) -> list[str]:
    return _names(model, "hidden")


def named_parts(model: Any) -> list[str]:
    return [part for action in declared_actions(model).values() for part in action.named_parts()]


def as_real_numbers(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """What is a whole number at first may not stay one. Truth values are kept."""
    return {name: array if array.dtype == bool else array.astype(float) for name, array in arrays.items()}


def visible_layout(model: Any, seen: dict[str, NDArray[Any]], state: dict[str, NDArray[Any]]) -> Layout:
    """What is `seen` and not hidden, any part of the `state` that an action names, and the entity arrays."""
    name, entities, hidden = type(model).__name__, _names(model, "entities"), hidden_parts(model)
    named, arrays = named_parts(model), seen | state
    known = [*arrays, *(key for key in dir(model) if key[0] != "_" and hasattr(_held(model, key), "shape"))]
    for key, part in [*(("entities", part) for part in entities), *(("hidden", part) for part in hidden)]:
        if part not in arrays and not (part in entities and hasattr(model, part)):
            raise InputError(f"{name}.{key} names {part!r}, which is no part: {suggestion(part, known)}")
    fixed = {
        part: as_numbers(f"{name}.{part}", getattr(model, part)) for part in entities if part not in arrays
    }
    for part in (part for part, array in fixed.items() if not np.isfinite(array).all()):
        raise InputError(f"{name}.{part} holds NaN or infinity, and the policy sees it: give finite numbers.")
    _require_one_length(name, {part: (arrays | fixed)[part] for part in entities})
    for part in sorted({*named} & {*hidden}):
        raise InputError(
            f"An action of {name} names {part!r}, so the policy must see it: take it out of hidden."
        )
    visible = seen | {part: state[part] for part in named if part in state} | fixed
    layout = {
        part: _layout_of(array, part in entities) for part, array in visible.items() if part not in hidden
    }
    for part in fixed.keys() & layout.keys():
        layout[part]["values"] = fixed[part].tolist()
    if not layout or (entities and not any(item["each"] for item in layout.values())):
        raise InputError(f"{name} hides all that a policy could go by: take a part out of hidden.")
    return layout


def _held(model: Any, key: str) -> Any:
    return inspect.getattr_static(model, key, None)


def _names(model: Any, key: str) -> list[str]:
    """One name needs no tuple."""
    given = getattr(model, key, None) or ()
    if not isinstance(given, str | tuple | list | set) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f"{type(model).__name__}.{key} is {shown(given)}: give the names of parts, in a tuple."
        )
    return [given] if isinstance(given, str) else sorted(given)


def _require_one_length(name: str, arrays: dict[str, NDArray[Any]]) -> None:
    if len({array.shape[:1] for array in arrays.values()}) > 1 or not all(a.ndim for a in arrays.values()):
        lengths = (f"{part} has {len(array) if array.ndim else 'no'}" for part, array in arrays.items())
        raise InputError(f"In {name}.entities, {', '.join(lengths)} rows: give each a row for every entity.")


def _layout_of(array: NDArray[Any], each: bool) -> Layout:
    return {"shape": list(array.shape), "type": TYPES[array.dtype.kind], "each": each}
