"""The callbacks and loggers under `trainer`: how they are given, and how a run's config keeps them."""

from pkgutil import resolve_name
from typing import Any

from pgtrain.core.checks import InputError, call, first_line


def _names_a_class(value: Any) -> bool:
    return isinstance(value, dict) and "_target_" in value


def numbered(options: dict[str, Any]) -> dict[str, Any]:
    """With each list of classes as a mapping, in which a command that resumes can name one entry."""
    return {
        key: {str(index): item for index, item in enumerate(value)}
        if isinstance(value, list) and any(map(_names_a_class, value))
        else value
        for key, value in options.items()
    }


def listed(key: str, value: Any) -> list[Any]:
    """The objects under a key that takes one, a list, or a mapping from any names to objects or configs."""
    if isinstance(value, dict) and not _names_a_class(value):
        return [_built(f"{key}.{name}", item) for name, item in value.items() if item is not None]
    if isinstance(value, list | tuple):
        return [_built(f"{key}.{index}", item) for index, item in enumerate(value)]
    return [] if value is None else [_built(key, value)]


def _built(key: str, value: Any) -> Any:
    if not _names_a_class(value):
        return value
    arguments = {name: _built(f"{key}.{name}", item) for name, item in value.items() if name != "_target_"}
    try:
        return call(key, resolve_name(str(value["_target_"])), arguments)
    except InputError:
        raise
    except Exception as error:  # The user's class may fail in any way.
        raise InputError(
            f"Cannot build {key}, a {value['_target_']} ({first_line(error)}): check it."
        ) from error
