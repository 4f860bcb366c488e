"""What a model's steps report beside the reward, and the limits that it sets on those figures.

A step's KPIs lie in a vector: a numerator and a denominator for each, and last the exposure, which is the
step's duration or 1 for each episode. Every KPI is a ratio of two totals of that vector.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pgtrain.compiler.marks import compiled_as
from pgtrain.core.checks import InputError, number, require_at_most, shown, suggestion
from pgtrain.env import Array

SIGNS = {"at_least": 1, "at_most": -1}
MOST_KPIS = 200
ROUNDING = 1e-6
"""A figure may miss its limit by this share."""


@dataclass(frozen=True)
class Limit:
    name: str
    sign: int
    value: float

    def __str__(self) -> str:
        return f"{self.name} {'≥' if self.sign > 0 else '≤'} {self.value:g}"

    def slack(self, figure: float) -> float:
        """How far the figure lies on the right side. A ratio with nothing to count breaks no limit."""
        return 0.0 if math.isnan(figure) else self.sign * (figure - self.value)

    def shortfall(self, figure: float, margin: float = 0.0) -> float:
        """As a share of the limit, and 0 if it is met with this margin."""
        return max((margin - self.slack(figure)) / (abs(self.value) or 1.0) - ROUNDING, 0.0)


def is_a_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def total_of(name: str, value: Any) -> float:
    """An array has an entry for each entity."""
    try:
        total = float(value.sum() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError, RuntimeError):
        total = math.nan
    if isinstance(value, str) or not math.isfinite(total):
        raise InputError(f"the KPI {name!r} is {shown(value)}: give a finite number, or a pair for a ratio.")
    return total


def limits_in(model: Any) -> list[Limit]:
    return [
        Limit(name, sign, number(f"{key}[{name!r}]", value))
        for key, sign in SIGNS.items()
        if isinstance(given := getattr(model, key, None), Mapping)
        for name, value in given.items()
    ]


@dataclass(frozen=True)
class Kpis:
    """It is false for a model that reports none."""

    names: tuple[str, ...] = ()
    are_pairs: tuple[bool, ...] = ()
    limits: tuple[Limit, ...] = ()

    @classmethod
    def of(cls, model: Any, example: Mapping[Any, Any]) -> Self:
        """From what one step reports, and the model's `at_least` and `at_most`."""
        title, limits = type(model).__name__, limits_in(model)
        require_at_most(title, len(example), "KPIs", MOST_KPIS)
        for name in (name for name in example if not isinstance(name, str)):
            raise InputError(f"{title} reports a KPI under {shown(name)}: name each with text.")
        for key in (
            key for key in SIGNS if example and not isinstance(getattr(model, key, {}) or {}, Mapping)
        ):
            raise InputError(f"{title}.{key} is no dict: give it limits by name, as in {{'fill': 0.95}}.")
        for limit in (limit for limit in limits if limit.name not in example):
            fix = suggestion(str(limit.name), example) if example else "have each step report it."
            raise InputError(f"{title} has the limit {limit}, and reports no such KPI: {fix}")
        return cls(tuple(example), tuple(map(is_a_pair, example.values())), tuple(limits))

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def size(self) -> int:
        return 2 * len(self.names) + bool(self)

    @cached_property
    def places(self) -> dict[str, tuple[int, int]]:
        """Of each one's numerator and denominator."""
        pairs = enumerate(zip(self.names, self.are_pairs, strict=True))
        return {name: (2 * at, 2 * at + 1 if is_pair else self.size - 1) for at, (name, is_pair) in pairs}

    def figures(self, totals: Array) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return {name: float(totals[top] / totals[bottom]) for name, (top, bottom) in self.places.items()}

    @cached_property
    def slacks(self) -> Array:
        """A row for each limit. Its product with the totals is at least 0 where the limit is met."""
        rows = np.zeros((len(self.limits), self.size))
        for row, limit in zip(rows, self.limits, strict=True):
            row[list(self.places[limit.name])] = limit.sign, -limit.sign * limit.value
        return rows

    def items(self, given: Mapping[Any, Any]) -> list[tuple[str, int, Any]]:
        """Each number that a step has reported, with its name and its place in the vector."""
        found = []
        for name, value in given.items():
            if name not in self.places or is_a_pair(value) != self.are_pairs[self.names.index(name)]:
                raise InputError(
                    f"the KPI {shown(name)} was not reported in this form at first: report each KPI from the "
                    "first step on, with 0, or (0, 0) for a ratio, where nothing has happened."
                )
            parts = value if is_a_pair(value) else [value]
            found += [(name, self.places[name][0] + at, part) for at, part in enumerate(parts)]
        return found

    def vector(self, given: Mapping[Any, Any]) -> Array:
        """What is not given counts as 0, and so does the exposure."""
        vector = np.zeros(self.size)
        for name, place, value in self.items(given):
            vector[place] = total_of(name, value)
        return vector

    def take(self, outcome: Any, vector: Array) -> Any:
        """What a step has returned, less the KPIs, which go into `vector`. Checks see to the rest."""
        if not self:
            return outcome
        has_them = isinstance(outcome, tuple | list) and outcome and isinstance(outcome[-1], Mapping)
        vector[:-1] = self.vector(outcome[-1] if has_them else {})[:-1]
        return outcome[:-1] if has_them else outcome

    def compiled_form(self) -> Any:
        return _CompiledKpis(self) if self else _NoKpis()


@compiled_as("pgtrain.compiler.generic:write_totals")
def _write_totals(record: Any, places: Array, vector: Array) -> None:
    """Compiled code gets a dict as a named tuple, whose keys are sorted."""


class _CompiledKpis:
    def __init__(self, kpis: Kpis) -> None:
        self.places = np.array([kpis.places[name][0] for name in sorted(kpis.names)])

    def take(self, outcome: Any, vector: Array) -> Any:
        _write_totals(outcome[-1], self.places, vector)
        return outcome[:-1]


class _NoKpis:
    def take(self, outcome: Any, vector: Array) -> Any:
        return outcome
