"""Read a table's probabilities, and tell rounding from a mistake."""

import logging

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.tables import headers
from pgtrain.tables.columns import Columns
from pgtrain.tables.wide import MOST_ROUNDING

log = logging.getLogger(__name__)


def chances_of(table: Columns, mark: str | None, pair: Array, target: Array) -> Array:
    """As written. Those of each pair sum to 1, within what their decimal places allow."""
    chance, places = table.figures("probability", mark)
    group = np.unique(pair, return_inverse=True)[1]
    if headers.is_in_per_cent(table.titles.get("probability", "")):
        # A spreadsheet keeps 0.5 for a cell that shows 50%, so the sums decide.
        is_bare = np.array(["%" not in cell for cell in table.cells["probability"]])
        if chance[is_bare].sum() > 10 * len(np.unique(group[is_bare])):
            chance[is_bare] /= 100
            places[is_bare] += 2
    for row in np.flatnonzero((chance < 0) | (chance > 1)):
        cell = table.cells["probability"][row].strip()
        raise InputError(
            f"{table.place(row)}: probability is {cell}. Give 0 to 1, or a %.{table.about_chances}"
        )
    sums = np.bincount(group, chance)[group]
    _refuse_repeats(table, np.c_[pair, target, chance], sums)
    miss = np.abs(sums - 1)
    for row in np.flatnonzero(miss > _rounding(group, places)):
        raise InputError(
            f"{table.place(row)}: probabilities sum to {sums[row]:g}. Make it 1.{table.about_chances}"
        )
    if miss[worst := miss.argmax()] > 1e-9:
        place = table.place(worst)
        log.warning("%s: probabilities sum to %.9g. All such are rescaled to 1.", place, sums[worst])
    return chance


def _rounding(group: Array, places: Array) -> Array:
    """0.5 beside 0.25 was not rounded to one place, but 0.33 beside 0.6667 was rounded to two."""
    finest = np.ones(group.max() + 1)
    np.maximum.at(finest, group, places)
    slack = 0.499 * 10.0 ** -np.minimum(np.where(places > 1, places, finest[group]), 30)
    return np.asarray(np.bincount(group, slack)[group].clip(1e-6, MOST_ROUNDING))


def _refuse_repeats(table: Columns, transitions: Array, sums: Array) -> None:
    """A row that repeats another is a mistake if the sum is too high, and would be nearer 1 without it."""
    chance, seen = transitions[:, 2], dict[bytes, int]()
    is_spare = (sums > 1 + 1e-12) & (chance > 0) & (np.abs(sums - chance - 1) < sums - 1)
    for row in np.flatnonzero(is_spare).tolist():
        if (twin := seen.setdefault(transitions[row].tobytes(), row)) != row:
            raise InputError(
                f"{table.place(row)}: it repeats row {table.numbers[twin]}, so probabilities sum to "
                f"{sums[row]:.9g}. Remove one."
            )
