"""Read a file of states: numbers for the policy, and text in the columns that only say what a row is."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, suggestion
from pgtrain.decisions.header import StatesHeader
from pgtrain.env import Array
from pgtrain.spaces.layout import Layout
from pgtrain.tables.cells import mark_of_columns
from pgtrain.tables.columns import Columns, rows_in, some, tidy, transposed
from pgtrain.tables.from_sheet import FALSE, TRUE
from pgtrain.tables.headers import key
from pgtrain.tables.workbooks import is_workbook

log = logging.getLogger(__name__)
LARGEST = 1e15
_TOTAL = re.compile(r"(?i)\s*((grand )?totals?|sum):?\s*")


class _Cells(Columns):
    def place(self, row: Any) -> str:
        return f"{self.path}, row {self.numbers[row]}"

    def require(self, title: str, is_right: Array, wanted: str) -> None:
        for row in np.flatnonzero(~is_right)[:1]:
            raise InputError(
                f"{self.place(row)}: {title} is {self.cells[title][row].strip()[:60]}: {wanted}."
            )


@dataclass
class States:
    path: Path
    numbers: list[int]
    """Each row's number in the file."""
    ids: list[tuple[str, list[str]]]
    """The title and the cells of each column that is no input."""
    values: dict[str, Array]
    """Each part, by row."""
    titles: dict[str, list[str]]
    """Those of each part's columns, as they were typed."""
    by_entity: bool
    systems: list[Array]
    """Row numbers by (system, entity), with a matrix for each size of system. A state is a system of one."""

    def looks_reordered(self, rows: Array) -> bool:
        """Whether one system's ids are numbered, and do not count up, as after sorting by another column."""
        numbers = [
            [*map(int, re.findall(r"\d{1,18}", cells[row]))] for _, cells in self.ids[:1] for row in rows
        ]
        return all(numbers) and numbers != sorted(numbers)

    def place(self, rows: Array) -> str:
        """Of one system."""
        first = self.numbers[rows[0]]
        return f"{self.path}, row {first}" if len(rows) == 1 else f"{self.path}, the rows from {first} on"


def read_states(
    path: Path,
    parts: Layout,
    state_names: Sequence[str] = (),
    group: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> States:
    kind = StatesHeader(parts)
    rows, delimiter = rows_in(path, encoding, sheet, kind)
    first, header = next(rows)
    by_entity, places = kind.places(path, first, header)
    header = [*map(tidy, header)]
    numbers, columns = _filled(path, header, *transposed(path, rows, len(header)))
    used = {at for part in places.values() for at in part}
    ids = [(header[at], cells) for at, cells in enumerate(columns) if at not in used]
    ids = [(title, cells) for title, cells in ids if title or any(map(str.strip, cells))]
    if is_workbook(path):  # It keeps a date as that day's midnight.
        ids = [(title, [cell.removesuffix(" 00:00:00") for cell in cells]) for title, cells in ids]
    titles = {part: [header[at] for at in places[part]] for part in places}
    table = _Cells(path, numbers, {header[at]: columns[at] for at in used}, {})

    if group is not None and not by_entity:
        raise InputError(f"group={group} is for entities, and {path} has a row for each state: remove it.")
    systems = _systems(path, ids, group, len(numbers)) if by_entity else [np.arange(len(numbers))[:, None]]
    shared = [title for part in titles if by_entity and not parts[part]["each"] for title in titles[part]]
    for title in shared:
        table.cells[title] = _spread(table.cells[title], systems)
    mark = mark_of_columns(table.cells.values(), delimiter)
    read = {
        title: _numbers(table, title, parts[part], mark, state_names)
        for part in titles
        for title in titles[part]
    }
    for title in shared:
        _require_one_value(table, title, read[title], systems)
    values = {
        part: np.column_stack([read[title] for title in titles[part]]).reshape(
            -1, *kind.shape(part, by_entity)
        )
        for part in titles
    }
    return States(path, numbers, ids, values, titles, by_entity, systems)


def _filled(
    path: Path, header: list[str], numbers: list[int], columns: list[list[str]]
) -> tuple[list[int], list[list[str]]]:
    """Without the rows that are blank, hold only a comment or repeat the header, or a last row of totals."""
    filled = np.array([np.fromiter(map(bool, map(str.strip, cells)), bool, len(cells)) for cells in columns])
    kept, skipped = np.asarray(filled.any(0)), []
    for row, cell in enumerate(columns[0]):
        is_a_comment = cell.startswith("# ") and not filled[1:, row].any()
        if kept[row] and (is_a_comment or (cell == header[0] and [tidy(c[row]) for c in columns] == header)):
            kept[row] = False
            skipped.append(numbers[row])
    for last in np.flatnonzero(kept)[1:][-1:]:
        if _TOTAL.fullmatch(columns[0][last]):
            kept[last] = False
            skipped.append(numbers[last])
    if skipped:
        log.warning("%s: ignored row %s, as a comment, a repeated header or a total.", path, some(skipped))
    if not kept.any():
        raise InputError(f"{path} has no rows under its header: add one for each state, or each entity.")
    return [*compress(numbers, kept)], [[*compress(cells, kept)] for cells in columns]


def _systems(path: Path, ids: list[tuple[str, list[str]]], group: str | None, count: int) -> list[Array]:
    if group is None:
        return [np.arange(count)[None]]
    cells = next((cells for title, cells in ids if key(title) == key(group)), None)
    if cells is None:
        fix = suggestion(group, [title for title, _ in ids]) if ids else "add it."
        raise InputError(f"group={group} names no id column of {path}: {fix}")
    members, by_size = defaultdict[str, list[int]](list), defaultdict[int, list[list[int]]](list)
    for row, cell in enumerate(map(str.strip, cells)):
        members[cell].append(row)
    if "" in members:
        raise InputError(f"The column {group} of {path} has an empty cell: name the system on every row.")
    for rows in members.values():
        by_size[len(rows)].append(rows)
    return [*map(np.array, by_size.values())]


def _spread(cells: list[str], systems: list[Array]) -> list[str]:
    """What describes a whole system may stand on one of its rows alone, as a merged cell does."""
    is_filled, source = np.array([*map(bool, map(str.strip, cells))]), np.arange(len(cells))
    for rows in systems:
        firsts = np.take_along_axis(rows, is_filled[rows].argmax(1)[:, None], 1)
        source[rows] = np.where(is_filled[rows], rows, firsts)
    return [cells[row] for row in source.tolist()]


def _require_one_value(table: _Cells, title: str, values: Array, systems: list[Array]) -> None:
    agrees = np.ones(len(values), np.bool_)
    for rows in systems:
        agrees[rows] = values[rows] == values[rows[:, :1]]
    fix = "give the rows of one system one value, or name the column that tells systems apart, as group=site"
    table.require(title, agrees, f"it describes the whole system, and an earlier row differs, so {fix}")


def _numbers(table: _Cells, title: str, part: Layout, mark: str | None, names: Sequence[str]) -> Array:
    if part.get("named"):
        return table.array(title, _numbering(names))
    if part["type"] == "bool":
        return table.array(title, _truth)
    values = table.figures(title, mark)[0]
    table.require(title, np.abs(values) <= LARGEST, f"give a number between -{LARGEST:g} and {LARGEST:g}")
    is_percentage = np.array(["%" in cell for cell in table.cells[title]])
    if (np.abs(values[~is_percentage]) > 1).any():
        table.require(title, ~is_percentage, "the other rows hold amounts, so give this one in their unit")
    if part["type"] == "int64":
        table.require(title, values == values.round(), "give a whole number")
    if most := part.get("below"):
        table.require(title, (values >= 0) & (values < most), f"give the steps taken so far, 0 to {most - 1}")
    return values


def _truth(cell: str) -> float:
    if cell.casefold() not in (*TRUE, *FALSE):
        raise ValueError("is neither true nor false: write 1 or 0")
    return float(cell.casefold() in TRUE)


def _numbering(names: Sequence[str]) -> Callable[[str], float]:
    exact = {name: number for number, name in enumerate(names)}
    folded = {name.casefold(): number for name, number in exact.items()}

    def number_of(cell: str) -> float:
        for name in (tidy(cell), tidy(cell).removeprefix("'"), cell.removesuffix(".0")):
            if (number := exact.get(name, folded.get(name.casefold()))) is not None:
                return float(number)
        raise ValueError(f"is no state of the model: write one such as {some(names)}")

    return number_of
