"""Checks on what a user supplies. Each returns the value in its plain type, or names the key and the fix."""

import inspect
import math
import reprlib
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import field, fields
from difflib import get_close_matches
from functools import partial
from numbers import Real
from typing import Any, TypeVar

T = TypeVar("T")
AUTO: Any = None
"""The default of a setting that pgtrain chooses to suit the model. In a config it is null."""


class InputError(ValueError):
    """A mistake in what pgtrain was given. Its message names the key, file or row, and the fix.

    Commands print it as one line, and exit with status 1.

    Example:
        >>> from pgtrain.estimators import PPO
        >>> PPO(paths=0)
        Traceback (most recent call last):
        pgtrain.core.checks.InputError: algo.paths is 0: give a whole number of at least 1.
    """


def shown(value: Any) -> str:
    """A value, cut to fit inside a one-line message."""
    text = repr(value)
    return text if len(text) <= 120 else reprlib.repr(value)[:120]


def require_at_most(key: str, count: int, things: str, most: int) -> None:
    if count > most:
        raise InputError(f"{key} gives {count:,} {things}, and the limit is {most:,}: make it smaller.")


def number(
    key: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """A finite number inside the given limits."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_number = is_number and not (isinstance(value, int) and abs(value) > sys.float_info.max)
    if is_number and above < value < below and at_least <= value <= at_most:
        return float(value)
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    wanted = " and".join(f" {word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))
    raise InputError(f"{key} is {shown(value)}: give a finite number{wanted}.")


def whole(key: str, value: Any, *, at_least: int = 0, at_most: float = 2**62) -> int:
    """A whole number; 1e6 counts as one."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and at_least <= value <= at_most and value == int(value):
        return int(value)
    ceiling = f" and at most {at_most:.10g}" if is_number and value > at_most else ""
    raise InputError(f"{key} is {shown(value)}: give a whole number of at least {at_least}{ceiling}.")


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} is {shown(value)}: give true or false.")
    return value


def each(check: Callable[..., T], key: str, values: Any, **limits: Any) -> list[T]:
    """A list, with `check` applied to every item."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} is {shown(values)}: give a list in square brackets.")
    return [check(f"{key}[{index}]", value, **limits) for index, value in enumerate(values)]


def optional(check: Callable[..., T], key: str, value: Any, **limits: float) -> T | None:
    return None if value is None else check(key, value, **limits)


def interval(key: str, value: Any) -> list[float]:
    ends = each(number, key, value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"{key} is {ends}: give [lowest, highest].")
    return ends


def one_of(key: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key} is {shown(value)}: {suggestion(str(value), choices)}")
    return value


def setting(default: Any, check: Callable[..., Any], **limits: Any) -> Any:
    """A dataclass field that `check_settings` passes through `check`. None passes if it is the default."""
    return field(default=default, metadata={"check": partial(check, **limits)})


def check_settings(section: str, part: Any) -> None:
    for item in fields(part):
        value = getattr(part, item.name)
        if "check" in item.metadata and not (value is None and item.default is None):
            setattr(part, item.name, item.metadata["check"](f"{section}.{item.name}".lstrip("."), value))


def call(section: str, function: Callable[..., Any], arguments: Mapping[str, Any], *leading: Any) -> Any:
    """Call `function` with a section's keys, refusing by name any that it does not take."""
    prefix = f"{section}." if section else ""
    parameters = list(inspect.signature(function).parameters.values())[len(leading) :]
    names = [item.name for item in parameters if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)]
    if not any(item.kind is item.VAR_KEYWORD for item in parameters):
        for key in (key for key in arguments if key not in names):
            fix = suggestion(key, names) if names else "remove it."
            raise InputError(f"Unknown key {prefix}{key}: {fix}")
    for item in parameters:
        if item.name in names and item.default is item.empty and item.name not in arguments:
            raise InputError(f"{prefix}{item.name} is missing: give it a value.")
        if item.annotation in (int, float, "int", "float") and isinstance(arguments.get(item.name), str):
            raise InputError(
                f"{prefix}{item.name} is {arguments[item.name]!r}: give a number, as in 12.5, unquoted."
            )
    return function(*leading, **arguments)


def suggestion(typed: str, choices: Collection[str]) -> str:
    """The fix for a name that is not among `choices`."""
    close = get_close_matches(typed, choices, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(sorted(choices))}."


def first_line(error: BaseException) -> str:
    """Another library's complaint, cut to fit inside a one-line message."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".!") if lines else type(error).__name__
