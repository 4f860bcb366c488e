"""The distributions of a network's inter-arrival and service times, each scaled to a mean of 1."""

import math
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, each, number, one_of
from pgtrain.env import Random

EXPONENTIAL, HYPEREXPONENTIAL, ERLANG, LOGNORMAL, FIXED = range(5)
NAMES = ("exponential", "hyperexponential", "erlang", "lognormal", "fixed")
USUAL_CV = (1.0, math.sqrt(2.28), math.sqrt(0.5), 1.0, 0.0)
CV_LIMITS: tuple[dict[str, float], ...] = (
    {},
    {"above": 1, "at_most": 20},
    {"at_least": 0.001, "at_most": 1},
    {"above": 0, "at_most": 20},
    {},
)
SHORT_MEAN = 0.2
"""Of a hyper-exponential's short phase. At the usual variation the long one is then 1.8, on a fair coin."""


class Durations:
    """One distribution a class, from `env.PART_distribution` and `env.PART_cv`. Either may be one for all."""

    def __init__(self, part: str, distribution: Any, cv: Any, classes: int) -> None:
        names, cvs = (
            _by_class(f"env.{part}_{key}", value, classes)
            for key, value in (("distribution", distribution), ("cv", cv))
        )
        self.kinds = np.array([NAMES.index(one_of(key, name, NAMES)) for key, name in names])
        self.cv = np.array([_checked_cv(*pair, kind) for pair, kind in zip(cvs, self.kinds, strict=True)])
        square = np.maximum(self.cv**2, 1e-12)
        self.long_mean = 1 + np.maximum(square - 1, 0) / (2 - 2 * SHORT_MEAN)
        self.long_chance = (1 - SHORT_MEAN) / (self.long_mean - SHORT_MEAN)
        self.stages, self.sigma = 1 / square, np.sqrt(np.log1p(square))

    def draw(self, index: int, rng: Random) -> float:
        kind, sigma = self.kinds[index], self.sigma[index]
        if kind == FIXED:
            return 1.0
        if kind == ERLANG:
            return float(rng.gamma(self.stages[index], 1 / self.stages[index]))
        if kind == LOGNORMAL:
            return math.exp(rng.normal(-sigma * sigma / 2, sigma))
        mean = 1.0
        if kind == HYPEREXPONENTIAL:
            mean = self.long_mean[index] if rng.random() < self.long_chance[index] else SHORT_MEAN
        return float(rng.exponential(mean))


def _by_class(key: str, value: Any, classes: int) -> list[tuple[str, Any]]:
    """Each class's value, beside the key that gave it."""
    if not isinstance(value, list | tuple | np.ndarray):
        return [(key, value)] * classes
    if len(value) != classes:
        raise InputError(f"{key} has {len(value)} entries: give one for all classes, or {classes}, one each.")
    return each(lambda key, item: (key, item), key, value)


def _checked_cv(key: str, value: Any, kind: int) -> float:
    if value is None or (not CV_LIMITS[kind] and value == USUAL_CV[kind]):
        return USUAL_CV[kind]
    if not CV_LIMITS[kind]:
        raise InputError(
            f"{key} is {value}, but {NAMES[kind]} times have {USUAL_CV[kind]:g}: give null for such a class, "
            "as in [0.5,null], or choose erlang (up to 1), hyperexponential (above 1) or lognormal (any)."
        )
    try:
        return number(key, value, **CV_LIMITS[kind])
    except InputError as error:
        raise InputError(f"For {NAMES[kind]} times, {error}") from None
