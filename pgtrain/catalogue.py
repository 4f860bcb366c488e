"""Find the built-in classes by name. These are the only classes that a checkpoint can ask for."""

import dataclasses
import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from pgtrain.env import Env
from pgtrain.policy import Policy


@cache
def classes(package: str, base: type) -> dict[str, Any]:
    """The subclasses of `base` that a package's modules define, by their paths."""
    found = pkgutil.iter_modules(import_module(package).__path__)
    members = (item for module in found for item in vars(import_module(f"{package}.{module.name}")).values())
    kinds = (item for item in members if isinstance(item, type) and issubclass(item, base))
    return {path_of(item): item for item in kinds if item.__module__.startswith(f"{package}.")}


def policies() -> dict[str, type[Policy]]:
    return classes("pgtrain.models", Policy)


def environments() -> dict[str, type[Env]]:
    return classes("pgtrain.envs", Env)


def path_of(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def describe(part: object) -> dict[str, Any]:
    """The config that rebuilds an environment or algorithm: its class and, for a dataclass, its arguments."""
    fields = (field for field in fields_of(part) if field.init and "read_from" not in field.metadata)
    return {"_target_": path_of(type(part))} | {
        field.name: plain(getattr(part, field.name)) for field in fields
    }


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
