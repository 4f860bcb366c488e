"""Between objects and the configs that name them. A stored run can ask only for pgtrain's own classes."""

import dataclasses
from importlib import import_module
from typing import Any

import numpy as np

from pgtrain.core.unloaded import is_instance
from pgtrain.env import Env

HOMES = tuple(f"pgtrain.{name}." for name in ("envs", "models", "tables", "gym", "estimators"))
"""The packages whose classes a stored run may name."""


def built_in(path: object, base: Any = object) -> Any:
    """The class or function that pgtrain defines at this path. None for any other."""
    module, _, name = str(path).rpartition(".")
    try:
        found = getattr(import_module(module), name) if f"{module}.".startswith(HOMES) else None
    except (ImportError, AttributeError):
        return None
    fits = base is object or (isinstance(found, type) and issubclass(found, base))
    return found if fits and str(getattr(found, "__module__", "")).startswith(HOMES) else None


def path_of(kind: Any) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def config_of(part: Any) -> dict[str, Any]:
    """The config that rebuilds a part: its class, and a policy's options or a dataclass's arguments."""
    if is_instance(part, "pgtrain.policies.policy:Policy"):
        return {"_target_": path_of(type(part.core())), **plain(part.options())}
    return {"_target_": path_of(type(part))} | {
        item.name: plain(getattr(part, item.metadata.get("kept_as", item.name)))
        for item in fields_of(part)
        if item.init and "read_from" not in item.metadata
    }


def with_defaults(config: Any) -> Any:
    """A stored part's config, with the default of each argument that its built-in class has gained since."""
    if not isinstance(config, dict):
        return config
    fields = fields_of(built_in(config.get("_target_")))
    return {
        item.name: plain(item.default) for item in fields if item.default is not dataclasses.MISSING
    } | config


def fields_of(part: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()


def read_from_files(env: Env | type[Env]) -> list[str]:
    """The dataclass fields that hold what was read from a file."""
    return [field.name for field in fields_of(env) if "read_from" in field.metadata]


def targets_in(value: Any, key: str) -> dict[str, Any]:
    """Every `_target_` inside part of a config, under its full key."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {
            name: item for part, inner in items for name, item in targets_in(inner, f"{key}.{part}").items()
        }
    return {key: value} if key.endswith("._target_") else {}


def plain(value: Any) -> Any:
    """`value` as numbers, strings, lists and dicts, which JSON and weights-only loading both accept."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if type(value) in (bool, int, float, type(None)) else str(value)
