"""Group finished runs by what differs in their configs, and sum up each group over its seeds."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.evaluation.intervals import Estimate, mean_of
from pgtrain.reports import versions
from pgtrain.reports.run_folders import FinishedRun
from pgtrain.storage import catalogue

DECISIVE = ("env", "policy", "algo", "steps", "seconds", "engine", "ranks")
"""The keys that decide a run's course, apart from its seed."""
DERIVED = ("policy.parameters", "env.contents", "policy.slope", "policy.features")
"""These mostly follow from other keys, so a label shows them only where nothing else tells groups apart."""


def over_seeds(values: Sequence[float]) -> Estimate | None:
    """The mean, with an interval if there are several values."""
    if not values:
        return None
    return mean_of(np.array(values, float)) if len(values) > 1 else Estimate(float(values[0]))


@dataclass
class Group:
    label: str
    runs: list[FinishedRun]

    def mean(self, key: str) -> Estimate | None:
        """Of a key of `summary.json`, if every run has it."""
        values = [run.summary.get(key) for run in self.runs]
        return None if None in values else over_seeds(values)  # type: ignore[arg-type]

    def target(self, within: float) -> float | None:
        optimum = self.mean("optimum")
        return optimum.value - within * abs(optimum.value) if optimum else None

    def to_reach(self, target: float, axis: str) -> list[float]:
        """Where on the axis each run first logged a row that meets the target, if it ever did."""
        curves = (run.curve(axis) for run in self.runs)
        return [float(at[values >= target][0]) for at, values in curves if (values >= target).any()]

    def curves(self, axis: str) -> tuple[Array, Array]:
        """Points that every run covers, and each run's objective there."""
        curves = [run.curve(axis) for run in self.runs]
        first, last = max(at[0] for at, _ in curves), min(at[-1] for at, _ in curves)
        points = curves[0][0][(curves[0][0] >= first) & (curves[0][0] <= last)]
        return points, np.array([np.interp(points, *curve) for curve in curves])


def _settings(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in config.items():
        key = f"{prefix}{name}"
        if value is None:
            continue
        if isinstance(value, dict):
            yield from _settings(value, f"{key}.")
        else:
            yield key.removesuffix("._target_"), _text(value, is_class=name == "_target_")


def _text(value: Any, is_class: bool = False) -> str:
    """Equal values give equal text, so 1e6 is 1000000 and 4.0 is 4."""
    if is_class:
        short = str(value).removesuffix(".make").rpartition(".")[2].lower()
        return short if str(value).startswith("pgtrain.") else str(value)
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if type(value) in (int, float):
        return f"{value:.12g}"
    return str(value).lower() if type(value) is bool else str(value)


Key = tuple[tuple[str, str], ...]


def _keys(runs: Sequence[FinishedRun]) -> list[Key]:
    """Each run's settings. Where a fingerprint vouches for its model, a class may have moved."""
    keys, homes = [], dict[str, FinishedRun]()
    for run in runs:
        used = run.config | {"engine": run.summary["engine"]} | run.summary["settings"]
        used |= {part: run.config.get(part, {}) | used[part] for part in DECISIVE[:3]}
        own = dict(_settings({key: catalogue.with_defaults(used[key]) for key in DECISIVE}))
        if "fingerprint" in run.summary:
            stated, name = own["env"], own["env"].rpartition(".")[2]
            homes.setdefault(stated, run)
            elsewhere = (path for path in homes if path.rpartition(".")[2] == name)
            own["env"] = next(
                (path for path in elsewhere if not versions.differences(homes[path], run)), stated
            )
            if run.summary["fingerprint"]["code"]:
                own |= {key: re.sub(r" at 0x\w+", "", own[key]) for key in own if key.startswith("env.")}
        keys.append(tuple(sorted(own.items())))
    return keys


def _by_model(keys: Sequence[Key], apart_from: str = "") -> list[list[int]]:
    """The numbers of the runs that state each model."""
    numbers = defaultdict(list)
    for number, key in enumerate(keys):
        stated = tuple(item for item in key if item[0].partition(".")[0] == "env" and item[0] != apart_from)
        numbers[stated].append(number)
    return list(numbers.values())


def remarks(runs: Sequence[FinishedRun]) -> list[str]:
    """A line for each edit of a model between these runs."""
    models = _by_model(_keys(runs), apart_from="env.contents")
    return versions.remarks([[runs[number] for number in numbers] for numbers in models])


def grouped(runs: Sequence[FinishedRun]) -> list[Group]:
    """A label leaves out the keys that merely follow from the choice of a model, policy or algorithm."""
    stated, members = _keys(runs), defaultdict[Key, list[FinishedRun]](list)
    for numbers in _by_model(stated):
        for number, name in zip(numbers, versions.versions([runs[item] for item in numbers]), strict=True):
            stated[number] += (("model", name),) if name else ()
    for own_key, run in zip(stated, runs, strict=True):
        members[own_key].append(run)
    settings = [dict(key) for key in members]

    def differs(key: str, own: dict[str, str]) -> bool:
        section, dot, _ = key.partition(".")
        parents = (section,) if dot else ("env", "policy", "algo") if key in ("steps", "engine") else ()
        alike = (other for other in settings if all(other.get(item) == own.get(item) for item in parents))
        return any(other.get(key) != own.get(key) for other in alike)

    keys = sorted({key for own in settings for key in own}, key=lambda key: ("." in key, key))

    def labels(shown: list[str]) -> list[str]:
        return [
            " ".join(f"{key}={own[key]}" for key in shown if key in own and differs(key, own))
            for own in settings
        ]

    short = labels([key for key in keys if key not in DERIVED])
    chosen = short if len(set(short)) == len(short) else labels(keys)
    return [
        Group(label or ("defaults" if len(chosen) > 1 else "all runs"), runs)
        for label, runs in zip(chosen, members.values(), strict=True)
    ]


def without_repeats(groups: Sequence[Group]) -> dict[str, str]:
    """Drop runs that repeat a group's seed, as they would shrink its interval, and say which."""
    repeats = {}
    for group in groups:
        first: dict[Any, FinishedRun] = {}
        for run in group.runs:
            if (original := first.setdefault(run.config.get("seed"), run)) is not run:
                repeats[str(run.folder)] = f"repeats the settings and the seed of {original.folder}"
        group.runs = list(first.values())
    return repeats
