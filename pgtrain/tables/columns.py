"""Sort a sheet's rows into columns with one entry a transition, and say what is left out."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

from pgtrain.inputs.checks import InputError
from pgtrain.tables import headers
from pgtrain.tables.sheets import Rows

log = logging.getLogger(__name__)


@dataclass
class Columns:
    """A table's cells and titles by column, with each row's number in the file."""

    path: Path
    numbers: list[int]
    cells: dict[str, list[str]]
    titles: dict[str, str]

    def place(self, row: Any) -> str:
        state, action = self.cells["state"][row], self.cells["action"][row]
        return tidy(f"{self.path}, row {self.numbers[row]} (state {state}, action {action})")

    def read(self, name: str, convert: Callable[[str], Any]) -> list[Any]:
        """Each distinct cell is converted once. A ValueError is reported with its row."""
        values = dict.fromkeys(self.cells[name])
        for cell in values:
            try:
                if not cell.strip() and name != "done":
                    raise ValueError("is empty. Fill it, or remove the row")
                values[cell] = convert(cell.strip())
            except ValueError as error:
                raise self.fault(name, cell, error) from error
        return [*map(values.__getitem__, self.cells[name])]

    def fault(self, name: str, cell: str, error: ValueError) -> InputError:
        shown = f"{cell.strip()[:60]!r} " * bool(cell.strip())
        return InputError(f"{self.place(self.cells[name].index(cell))}: {name} {shown}{error}.")

    def names(self, *columns: str) -> list[list[str]]:
        """3.0 is the name 3, as pandas writes it, unless names such as 3,1 show it to be a pair."""
        distinct = set[str]().union(*(self.cells[column] for column in columns))
        paired = any(re.fullmatch(r"\s*-?\d+,0?[1-9]\d*\s*", cell) for cell in distinct if "," in cell)
        whole = re.compile(r"(-?\d+)\.0{1,2}" if paired else r"(-?\d+)[.,]0{1,2}")

        def name(cell: str) -> str:
            return match[1] if (match := whole.fullmatch(cell)) else tidy(cell)

        return [self.read(column, name) for column in columns]


def tidy(cell: str) -> str:
    return " ".join(cell.split())


def some(names: Iterable[object]) -> str:
    listed = [*map(str, names)]
    return ", ".join(listed[:5]) + f" and {len(listed) - 5:,} more" * (len(listed) > 5)


def columns_of(path: Path, rows: Rows) -> Columns:
    first, header = next(rows)
    places = headers.places(path, first, header)
    width = max(place for place, cell in enumerate(header, 1) if cell.strip())
    numbers, by_place = _body(path, rows, header[:width], places)
    cells = {name: by_place[place] for name, place in places.items()}
    table = Columns(path, numbers, cells, {name: header[place] for name, place in places.items()})
    others = {place: tidy(header[place]) for place in range(width) if place not in places.values()}
    if "probability" not in places:
        targets = [(name, by_place[place]) for place, name in others.items() if name]
        if not {name for name, _ in targets} & set(table.names("state")[0]):
            raise headers.refusal(path, headers.missing(header))
        table, others = _lengthened(table, targets), {at: name for at, name in others.items() if not name}
    if unused := [name or f"column {at + 1}" for at, name in others.items() if name or any(by_place[at])]:
        log.warning("%s: ignored the columns %s.", path, ", ".join(unused))
    return table


def _body(path: Path, rows: Rows, header: list[str], places: dict[str, int]) -> tuple[list[int], list[Any]]:
    """The numbers of the rows that hold transitions, and their cells by column."""
    width, state, paid = len(header), places["state"], places.get("reward", places.get("cost", 0))
    title = headers.key(header[paid])
    titles = {header[paid], title, title.upper(), title.title()}
    numbers, flat, skipped = [], [], []
    for number, cells in rows:
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                if not cells[0].startswith("#"):
                    raise InputError(
                        f"{path}, row {number}, has more cells than the header: quote any with a comma."
                    )
                cells = cells[:1]
            cells = cells[:width] + [""] * (width - len(cells))
        is_blank = not cells[state].strip() and not any(cells[at].strip() for at in places.values())
        if is_blank or cells[paid] in titles:
            skipped += [number] * bool("".join(cells).strip())
        else:
            numbers.append(number)
            flat += cells
    columns = [flat[place::width] for place in range(width)]
    if comments := _comments(columns, places, header):
        skipped += [numbers[row] for row in comments]
        kept = [row not in comments for row in range(len(numbers))]
        numbers, columns = [*compress(numbers, kept)], [[*compress(column, kept)] for column in columns]
    if skipped:
        log.warning("%s: ignored row %s, as a comment or a repeated header.", path, some(sorted(skipped)))
    if not numbers:
        raise InputError(f"{path} has no rows under its header: add one for each transition.")
    return numbers, columns


def _comments(columns: list[list[str]], places: dict[str, int], header: list[str]) -> set[int]:
    """The rows that a # leaves out. #1 is a name, unless 1 is a name too and nothing leads to #1."""
    distinct = {cell.strip() for cell in set(columns[0])}
    if not any(cell.startswith("#") for cell in distinct):
        return set()
    targets = {*map(str.strip, columns[places["next_state"]] if "next_state" in places else header)}
    known, paid = distinct | targets, columns[places.get("reward", places.get("cost", 0))]
    return {
        row
        for row, cell in enumerate(map(str.strip, columns[0]))
        if cell.startswith("#")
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
    return Columns(table.path, [table.numbers[row] for row in rows], cells, table.titles)
