"""Sort a sheet's rows into columns with one entry a transition, and say what is left out."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, count, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.tables import headers, wide
from pgtrain.tables.cells import error_in, parse, parse_all
from pgtrain.tables.sheets import Rows, of_csv
from pgtrain.tables.workbooks import is_workbook, rows_of

log = logging.getLogger(__name__)
T = TypeVar("T")
ROWS_AT_ONCE = 200
"""Few enough to be gone before the garbage collector looks at them."""


@dataclass
class Columns:
    """A table's cells and titles by column, with each row's number in the file."""

    path: Path
    numbers: list[int]
    cells: dict[str, list[str]]
    titles: dict[str, str]
    about_chances: str = ""
    """What a refusal of its probabilities should add."""

    def place(self, row: Any) -> str:
        state, action = self.cells["state"][row], self.cells["action"][row]
        return tidy(f"{self.path}, row {self.numbers[row]} (state {state}, action {action})")

    def read(self, name: str, convert: Callable[[str], T]) -> tuple[list[T], Array]:
        """What each distinct cell becomes, and which of them each row has. A ValueError names its row."""
        numbered = defaultdict[str, int](count().__next__)
        which, values = np.fromiter(map(numbered.__getitem__, self.cells[name]), np.int64), list[T]()
        for cell in map(str.strip, numbered):
            if fault := error_in(cell):
                raise InputError(f"{self.place(np.argmax(which == len(values)))}: {name} {fault}.")
            try:
                if not cell and name != "done":
                    raise ValueError(f"is empty{_why_empty(self.path)}. Fill it, or remove the row")
                values.append(convert(cell))
            except ValueError as error:
                place = self.place(np.argmax(which == len(values)))
                shown = f"{cell[:60]!r} " if cell else ""
                raise InputError(f"{place}: {name} {shown}{error}.") from error
        return values, which

    def array(self, name: str, convert: Callable[[str], Any]) -> Array:
        values, which = self.read(name, convert)
        return np.asarray(np.array(values)[which])

    def figures(self, name: str, mark: str | None, parse_one: Callable[..., Any] = parse) -> Sequence[Array]:
        """A column's numbers, and the decimal places that each was written with."""
        return parse_all(self.cells[name], mark) or [*self.array(name, lambda cell: parse_one(cell, mark)).T]

    def names(self, *columns: str) -> list[tuple[list[str], Array]]:
        """As `read`. 3.0, as pandas writes it, is the name 3, unless names such as 3,1 make it a pair."""
        found = [self.read(column, tidy) for column in columns]
        with_commas = (name for names, _ in found for name in names if "," in name)
        paired = any(re.fullmatch(r"-?\d+,0?[1-9]\d*", name) for name in with_commas)
        whole = re.compile(r"(-?\d+)\.0{1,2}" if paired else r"(-?\d+)[.,]0{1,2}")
        return [
            ([match[1] if (match := whole.fullmatch(name)) else name for name in names], which)
            for names, which in found
        ]


def _why_empty(path: Path) -> str:
    return ", or merged" if is_workbook(path) else ""


def tidy(cell: str) -> str:
    return " ".join(cell.split())


def some(names: Iterable[object], most: int = 5) -> str:
    listed = [*map(str, names)]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def rows_in(path: Path, encoding: str | None, sheet: str | None, kind: headers.TableKind) -> tuple[Rows, str]:
    """Those of a CSV or a workbook, from the header on, and a CSV's delimiter."""
    return (rows_of(path, sheet, kind), "") if is_workbook(path) else of_csv(path, encoding, kind)


def columns_of(path: Path, rows: Rows) -> Columns:
    first, header = next(rows)
    for column, fault in enumerate(map(error_in, header), 1):
        if fault:
            raise InputError(f"{path}, row {first}: the title of column {column} {fault}.")
    places = headers.places(path, first, header)
    width = max(place for place, cell in enumerate(header, 1) if cell.strip())
    numbers, by_place = _body(path, rows, header[:width], places)
    titles, targets = [*map(tidy, header[:width])], dict[int, str]()
    if "probability" not in places:
        states = Columns(path, numbers, {name: by_place[at] for name, at in places.items()}, {}).names(
            "state"
        )
        places, targets = wide.sort_out(path, first, titles, by_place, states[0][0])
    cells = {name: by_place[place] for name, place in places.items()}
    table = Columns(path, numbers, cells, {name: header[place] for name, place in places.items()})
    others = (at for at in range(width) if at not in (*places.values(), *targets))
    if unused := [titles[at] or f"column {at + 1}" for at in others if titles[at] or any(by_place[at])]:
        log.warning("%s: ignored the columns %s.", path, ", ".join(unused))
    return _lengthened(table, [(name, by_place[at]) for at, name in targets.items()]) if targets else table


def _body(path: Path, rows: Rows, header: list[str], places: dict[str, int]) -> tuple[list[int], list[Any]]:
    """The numbers of the rows that hold transitions, and their cells by column."""
    (numbers, columns), skipped = transposed(path, rows, len(header)), []
    if idle := _blanks_and_headers(columns, places, header) | _comments(columns, places, header):
        skipped = [numbers[row] for row in idle if any(column[row].strip() for column in columns)]
        kept = [row not in idle for row in range(len(numbers))]
        numbers, columns = [*compress(numbers, kept)], [[*compress(column, kept)] for column in columns]
    if skipped:
        log.warning("%s: ignored row %s, as a comment or a repeated header.", path, some(sorted(skipped)))
    if not numbers:
        raise InputError(f"{path} has no rows under its header: add one for each transition.")
    return numbers, columns


def transposed(path: Path, rows: Rows, width: int) -> tuple[list[int], list[list[str]]]:
    """A column is gathered as text and then split, so that its cells lie side by side in memory."""
    numbers, parts = list[int](), [list[str]() for _ in range(width)]
    while batch := [*islice(rows, ROWS_AT_ONCE)]:
        numbers += (number for number, _ in batch)
        even = (row if len(row) == width else _fitted(row, width, f"{path}, row {at}") for at, row in batch)
        for part, cells in zip(parts, zip(*even, strict=True), strict=True):
            part.append("\0".join(cells))
    return numbers, ["\0".join(part).split("\0") if part else [] for part in parts]


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    if "".join(cells[width:]).strip():
        if not cells[0].startswith("#") or error_in(cells[0]):
            raise InputError(f"{place}, has more cells than the header: quote any with a comma.")
        cells = cells[:1]
    return cells[:width] + [""] * (width - len(cells))


def _blanks_and_headers(columns: list[list[str]], places: dict[str, int], header: list[str]) -> set[int]:
    """Each search is first tried on a whole column, which is much quicker."""
    found, states, paid = set[int](), columns[places["state"]], places.get("reward", places.get("cost", 0))
    if not all(map(str.strip, states)):
        empty = (row for row, cell in enumerate(states) if not cell.strip())
        found |= {row for row in empty if not any(columns[at][row].strip() for at in places.values())}
    title = headers.key(header[paid])
    if title[0] in "".join(columns[paid]).casefold():
        found |= {row for row, cell in enumerate(columns[paid]) if headers.key(cell) == title}
    return found


def _comments(columns: list[list[str]], places: dict[str, int], header: list[str]) -> set[int]:
    """The rows that a # leaves out. #1 is a name, unless 1 is a name too and nothing leads to #1."""
    if "#" not in "".join(columns[0]):
        return set()
    targets = {*map(str.strip, columns[places["next_state"]] if "next_state" in places else header)}
    known, paid = (
        {*map(str.strip, columns[0]), *targets},
        columns[places.get("reward", places.get("cost", 0))],
    )
    return {
        row
        for row, cell in enumerate(map(str.strip, columns[0]))
        if cell.startswith("#")
        and not error_in(cell)
        and cell not in targets
        and (cell.lstrip("# ") in known or not re.search(r"\d|inf", paid[row]))
    }


def _lengthened(table: Columns, targets: list[tuple[str, list[str]]]) -> Columns:
    """From a wide table, which has a column of probabilities for each next state."""
    entries = []
    for row in range(len(table.numbers)):
        filled = [(row, name, cells[row]) for name, cells in targets if cells[row].strip() not in ("", "0")]
        entries += filled or [(row, targets[0][0], "0")]
    rows, names, chances = map(list, zip(*entries, strict=True))
    cells = {name: [column[row] for row in rows] for name, column in table.cells.items()}
    cells |= {"next_state": names, "probability": chances}
    about = f" The columns {some(name for name, _ in reversed(targets))} are read as next states."
    return Columns(table.path, [table.numbers[row] for row in rows], cells, table.titles, about)
