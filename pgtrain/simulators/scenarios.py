"""The rows that a model's `scenarios()` gives. Each sets some parts of a first state."""

import inspect
import logging
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.core.blame import blamed
from pgtrain.core.checks import InputError, require_at_most, shown, suggestion
from pgtrain.env import Array, Env
from pgtrain.spaces.parts import Part, Parts, no_such_part

log = logging.getLogger(__name__)
SPLITS = ("train", "validation", "test")
VALIDATION_SHARE = 5
MOST_NUMBERS = 200_000_000
MOST_WEIGHT, DRAWS_A_WEIGHT = 5.0, 4


class ScenarioTable:
    """The rows of all the splits, end to end. Its columns go to these `places` of a state.

    A path begins at an entry of `order`. That has each row once, and then the rows that training draws from.
    """

    free_axes = 1

    def __init__(self, start: Array, places: Array, table: Array, order: Array) -> None:
        self.start, self.places, self.table, self.order = start, places, table, order

    def write(self, row: int, state: Array) -> None:
        copy_into(state, self.start)
        for column in range(len(self.places)):
            state[self.places[column]] = self.table[self.order[row], column]


class Scenarios:
    def __init__(
        self, name: str, given: Mapping[Any, Any], parts: Parts, start: Array, is_seen: bool
    ) -> None:
        key = f"{name}.scenarios()"
        for split in (split for split in given if split not in SPLITS):
            raise InputError(f"{key} has the split {shown(split)}: {suggestion(str(split), SPLITS)}")
        if "train" not in given:
            raise InputError(f"{key} has no train split: give its rows under the key 'train'.")
        columns = {split: _columns(f"{key}[{split!r}]", given[split], parts) for split in given}
        self.names = [part for part in parts if any(part in each for each in columns.values())]
        places = np.concatenate([parts[part].places.ravel() for part in self.names])
        counts = {split: len(next(iter(each.values()))) for split, each in columns.items()}
        require_at_most(key, sum(counts.values()) * len(places), "numbers", MOST_NUMBERS)
        tables = {}
        for split, count in counts.items():
            for part in (part for part in self.names if part not in columns[split]):
                log.warning(
                    "warning: %s[%r] has no column %r, so its rows take that from start.", key, split, part
                )
            usual = {part: start[parts[part].span][None] for part in self.names} | columns[split]
            tables[split] = np.hstack(
                [np.broadcast_to(usual[part], (count, parts[part].size)) for part in self.names]
            ).astype(start.dtype)
        _require_apart(key, tables)
        if "validation" not in tables:
            if counts["train"] < 2:
                raise InputError(f"{key} has one training row, and none to validate on: give more.")
            kept = counts["train"] - max(counts["train"] // VALIDATION_SHARE, 1)
            tables["train"], tables["validation"] = np.split(tables["train"], [kept])
        tables = {split: tables[split] for split in SPLITS if split in tables}
        ends = np.cumsum([len(table) for table in tables.values()]).tolist()
        self.splits = {
            split: range(end - len(tables[split]), end) for split, end in zip(tables, ends, strict=True)
        }
        """The numbers of each one's rows."""
        numbers = [
            parts[part].span.start for part in self.names if _is_a_real_number(parts[part]) and is_seen
        ]
        drawn = _favouring_the_edges(tables["train"][:, places.searchsorted(numbers)])
        order = np.concatenate([np.arange(ends[-1]), drawn])
        self.rows = ScenarioTable(start, places, np.concatenate(list(tables.values())), order)
        self.draws = ends[-1], len(drawn)
        """The first entry that training draws from, and their count."""

    @property
    def reported(self) -> str:
        """The split that gives a run its figure."""
        return "test" if "test" in self.splits else "validation"

    def states(self, rows: Array) -> Array:
        states = np.tile(self.rows.start, (len(rows), 1))
        states[:, self.rows.places] = self.rows.table[self.rows.order[rows]]
        return states


def _is_a_real_number(part: Part) -> bool:
    return part.size == 1 and part.dtype == "float64"


def _favouring_the_edges(columns: Array) -> Array:
    """The rows' numbers, each repeated in proportion to 1 / √(u(1 − u)), for its most extreme quantile u.

    A fit is worst at the edges of its data, and this density, Chebyshev's, evens its error out. A policy that
    sees the whole state has the same best actions however the first states are weighted.
    """
    weights = np.zeros(len(columns))
    for column in columns.T:
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        quantiles = (counts.cumsum() - counts / 2)[places] / len(column)
        weights = np.maximum(weights, 1 / (np.pi * np.sqrt(quantiles * (1 - quantiles))))
    repeats = (DRAWS_A_WEIGHT * weights.clip(max=MOST_WEIGHT)).round().clip(min=1)
    return np.arange(len(columns)).repeat(repeats.astype(int))


def scenarios_of(env: Env, parts: Parts, start: Array, seen: Parts) -> Scenarios | None:
    """A model with a flat state may use the name for something of its own."""
    name, given = type(env).__name__, getattr(env, "scenarios", None)
    if is_method := inspect.ismethod(given) and (parts or not inspect.signature(given).parameters):
        try:
            given = given()
        except Exception as error:
            raise blamed(f"{name}.scenarios", error) from error
    if given is None or not ((parts and is_method) or (isinstance(given, Mapping) and "train" in given)):
        return None
    if not parts:
        raise InputError(f"{name}.scenarios sets parts of the state by name: make start a dict of them.")
    if not isinstance(given, Mapping):
        raise InputError(f"{name}.scenarios() is {shown(given)}: give a dict, as in {{'train': rows}}.")
    is_seen = all(part in seen and not seen.layout[part].get("observed") for part in parts)
    return Scenarios(name, given, parts, start, is_seen)


def _columns(key: str, rows: Any, parts: Parts) -> dict[str, Array]:
    """Each by (row, entry). One number in a row fills its part."""
    if not hasattr(rows, "keys"):
        raise InputError(f"{key} is {shown(rows)}: give a dict of equally long columns, or a DataFrame.")
    for name in (name for name in rows if name not in parts):
        raise no_such_part(f"{key} sets a state that", name, parts)
    columns = {name: _column(f"{key}[{name!r}]", rows[name], parts[name]) for name in rows}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in columns.items())
        raise InputError(f"In {key}, {lengths} rows: make the columns equally long.")
    if not any(map(len, columns.values())):
        raise InputError(f"{key} is empty: give it rows, or leave that split out.")
    return columns


def _column(key: str, given: Any, part: Part) -> Array:
    try:
        column = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
        column = np.array(column.tolist()) if column.dtype == object else column
    except (TypeError, ValueError):
        column = np.array(None)
    if column.dtype.kind not in "biuf" or not column.ndim:
        raise InputError(f"{key} is {shown(given)}: give a number, or an array of them, for each row.")
    if column.shape[1:] not in ((), part.shape):
        raise InputError(f"{key} has the shape {column.shape}: give {(len(column), *part.shape)}.")
    column = column.reshape(len(column), part.size if column.ndim > 1 else 1)
    with np.errstate(invalid="ignore"):
        misfits = np.isnan(column) | (column.astype(part.dtype) != column)
    for row, entry in np.argwhere(misfits)[:1].tolist():
        kind = {"bool": "true or false", "int64": "a whole number, or start the part as 0.0"}
        raise InputError(
            f"{key} is {column[row, entry]} in row {row}: give {kind.get(part.dtype, 'a number')}."
        )
    return column


def _require_apart(key: str, tables: dict[str, Array]) -> None:
    """Rows of a few whole numbers may well recur, so only a whole copy is refused."""
    rows = {split: [row.tobytes() for row in table] for split, table in tables.items()}
    for earlier, later in combinations([split for split in SPLITS if split in rows], 2):
        if len(rows[earlier]) == len(rows[later]) and sorted(rows[earlier]) == sorted(rows[later]):
            raise InputError(
                f"In {key}, the {later} split has the same rows as the {earlier} split, so its figure would "
                "flatter the policy: give it other rows, or leave it out."
            )
    if "test" in rows and set(rows["test"]) <= set(rows["train"]):
        log.warning(
            "warning: in %s, every test row is also a training row, so none is new to the policy.", key
        )
