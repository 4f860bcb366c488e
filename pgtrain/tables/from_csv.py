"""Read a table model from a CSV file or a workbook, and name the row of any fault."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.inputs.checks import InputError
from pgtrain.tables import headers, sheets
from pgtrain.tables.cells import decimal_mark, parse
from pgtrain.tables.tabular import Contents, contents_of

log = logging.getLogger(__name__)
MOST_ROUNDING = 0.02
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0", ""), False
)


@dataclass
class _Columns:
    """A table's cells by column, with each row's number in the file."""

    path: Path
    numbers: list[int]
    cells: dict[str, list[str]]

    def place(self, row: int) -> str:
        state, action = self.cells["state"][row], self.cells["action"][row]
        return " ".join(f"{self.path}, row {self.numbers[row]} (state {state}, action {action})".split())

    def read(self, name: str, convert: Callable[[str], Any]) -> list[Any]:
        """Each distinct cell is converted once."""
        values = dict.fromkeys(self.cells[name])
        for cell in values:
            try:
                if not cell.strip() and name != "done":
                    raise ValueError("is empty. Fill it, or remove the row")
                values[cell] = convert(cell.strip())
            except ValueError as error:
                shown = f"{cell.strip()!r} " * bool(cell.strip())
                raise InputError(
                    f"{self.place(self.cells[name].index(cell))}: {name} {shown}{error}."
                ) from error
        return [*map(values.__getitem__, self.cells[name])]


def _columns(path: Path, rows: sheets.Rows) -> tuple[_Columns, bool]:
    """The columns, and whether the header gives the probabilities in per cent."""
    first, header = next(rows)
    places = headers.places(path, first, header)
    width = max(place for place, cell in enumerate(header, 1) if cell.strip())
    numbers, flat, skipped = [], [], []
    check = places.get("reward", places.get("cost", 0))
    at, title, used = places["state"], headers.key(header[check]), [*places.values()]
    titles = {header[check], title, title.upper(), title.title()}
    for number, cells in rows:
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"{path}, row {number}, has more cells than the header: quote any with a comma."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        if cells[check] in titles or (
            not cells[at].strip() and not any(cells[place].strip() for place in used)
        ):
            skipped += [number] * bool("".join(cells).strip())
        else:
            numbers.append(number)
            flat += cells
    if skipped:
        log.warning("%s: ignored row %s, as a note or a repeated header.", path, _some([*map(str, skipped)]))
    if not numbers:
        raise InputError(f"{path} has no rows under its header: add one for each transition.")
    table = _Columns(path, numbers, {name: flat[place::width] for name, place in places.items()})
    others = {place: header[place].strip() for place in range(width) if place not in used}
    if "probability" not in places:
        targets = {place: name for place, name in others.items() if name}
        table = _lengthened(table, [(name, flat[place::width]) for place, name in targets.items()])
        others = {place: name for place, name in others.items() if not name}
    if unused := [
        name or f"column {place + 1}" for place, name in others.items() if name or any(flat[place::width])
    ]:
        log.warning("%s: ignored the columns %s.", path, ", ".join(unused))
    return table, "probability" in places and bool(
        re.search("(?i)%|per ?cent", header[places["probability"]])
    )


def _lengthened(table: _Columns, targets: list[tuple[str, list[str]]]) -> _Columns:
    """A wide table has a column of probabilities for each next state."""
    if not {_name(name) for name, _ in targets} & set(table.read("state", _name)):
        raise InputError(
            f"{table.path} has no header with next_state, probability: add them, or a column a state."
        )
    entries = []
    for row in range(len(table.numbers)):
        filled = [(row, name, cells[row]) for name, cells in targets if cells[row].strip() not in ("", "0")]
        entries += filled or [(row, targets[0][0], "0")]
    cells = {name: [column[row] for row, _, _ in entries] for name, column in table.cells.items()}
    cells |= {"next_state": [entry[1] for entry in entries], "probability": [entry[2] for entry in entries]}
    return _Columns(table.path, [table.numbers[row] for row, _, _ in entries], cells)


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + ", …" * (len(names) > 5)


def _name(cell: str) -> str:
    return " ".join(cell.split())


def _names(table: _Columns, *columns: str) -> list[list[str]]:
    """3.0 is the name 3, as pandas writes it, unless names such as 3,1 show it to be a pair."""
    distinct = set[str]().union(*(table.cells[column] for column in columns))
    paired = any(re.fullmatch(r"\s*-?\d+,0?[1-9]\d*\s*", cell) for cell in distinct if "," in cell)
    whole = re.compile(r"(-?\d+)\.0{1,2}" if paired else r"(-?\d+)[.,]0{1,2}")
    return [
        table.read(column, lambda cell: match[1] if (match := whole.fullmatch(cell)) else _name(cell))
        for column in columns
    ]


def _done(cell: str) -> bool:
    if cell.casefold() not in _TRUTH:
        raise ValueError("is neither true nor false: write one of those")
    return _TRUTH[cell.casefold()]


def _numbered(names: list[str]) -> dict[str, int]:
    """Whole numbers go in order of size, and names in order of appearance."""
    distinct = list(dict.fromkeys(names))
    if all(re.fullmatch(r"-?\d{1,18}", name) for name in distinct):
        distinct.sort(key=int)
    return {name: index for index, name in enumerate(distinct)}


def _mention_surprises(path: Path, terminal: list[str], acting: list[str], actions: list[str]) -> None:
    """A slip of the pen makes a new state or action, and a new state with no rows changes the objective."""
    if terminal:
        shown = ", ".join(terminal[:5]) + ", …" * (len(terminal) > 5)
        close = get_close_matches(terminal[0], acting[:1000], 1, 0.8) if terminal[0].isalpha() else []
        hint = f" Is {terminal[0]} meant to be {close[0]}?" if close else ""
        log.warning(
            "%s has no rows for %s, so episodes end there and the objective is their return.%s",
            path,
            shown,
            hint,
        )
    for names in (acting + terminal, actions):
        first: dict[str, str] = {}
        for name in names:
            if (alike := first.setdefault(name.casefold().lstrip("0"), name)) != name:
                log.warning("%s has both %s and %s, which are taken to differ.", path, alike, name)
                break


def _check_sums(table: _Columns, pair: Array, target: Array, chance: Array, places: Array) -> None:
    group = np.unique(pair, return_inverse=True)[1]
    finest = np.ones(group.max() + 1)
    np.maximum.at(finest, group, places)
    # 0.5 beside 0.25 was not rounded to one place, but 0.33 beside 0.6667 was rounded to two.
    slack = 0.499 * 10.0 ** -np.minimum(np.where(places > 1, places, finest[group]), 30)
    sums, rounding = (
        np.bincount(group, chance)[group],
        np.bincount(group, slack)[group].clip(1e-6, MOST_ROUNDING),
    )
    miss = np.abs(sums - 1)
    over = np.flatnonzero((sums > 1 + 1e-9) & (np.abs(sums - chance - 1) < 1e-9))
    seen: dict[tuple[int, int, float], int] = {}
    for row in over:
        if (twin := seen.setdefault((pair[row], target[row], chance[row]), row)) != row:
            raise InputError(
                f"{table.place(row)}: it repeats row {table.numbers[twin]}, so probabilities sum to "
                f"{sums[row]:g}. Remove one."
            )
    for row in np.flatnonzero(miss > rounding):
        raise InputError(f"{table.place(row)}: probabilities sum to {sums[row]:g}. Make it 1.")
    if miss[worst := int(miss.argmax())] > 1e-9:
        log.warning(
            "%s: probabilities sum to %.9g. All such are rescaled to 1.", table.place(worst), sums[worst]
        )


def read(path: Path, encoding: str | None) -> Contents:
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    rows, delimiter = (sheets.of_workbook(path), "") if is_workbook else sheets.of_csv(path, encoding)
    table, percent = _columns(path, rows)
    (sources, targets), (chosen,) = _names(table, "state", "next_state"), _names(table, "action")
    numeric = (table.cells.get(name, ()) for name in ("probability", "reward", "cost", "duration"))
    mark = decimal_mark(set[str]().union(*numeric), delimiter)
    acting = dict.fromkeys(sources)
    states, actions = _numbered([*acting, *targets]), _numbered(chosen)
    ending, folded = (
        [name for name in states if name not in acting],
        {name.casefold(): name for name in acting},
    )
    for name in ending:
        if alike := folded.get(name.casefold()):
            raise InputError(
                f"{table.place(targets.index(name))}: is {name} the state {alike}? Spell them alike."
            )
    if commented := [name for name in acting if name.startswith("#")]:
        log.warning(
            "%s: # starts no comment, so %s is a state. Delete rows to leave them out.",
            path,
            _some(commented),
        )

    def chance_of(cell: str) -> complex:
        return complex(*parse(cell + "%" * (percent and "%" not in cell), mark))

    written = np.array(table.read("probability", chance_of))
    chance, is_cost = written.real, "cost" in table.cells
    reward = np.array(table.read("cost" if is_cost else "reward", lambda cell: _reward(cell, mark, is_cost)))
    for row in np.flatnonzero((chance < 0) | (chance > 1)):
        cell = table.cells["probability"][row].strip()
        raise InputError(f"{table.place(row)}: probability is {cell}. Give 0 to 1, or a %.")
    source, target = (np.array([*map(states.__getitem__, names)]) for names in (sources, targets))
    pair = source * len(actions) + np.array([*map(actions.__getitem__, chosen)])
    _check_sums(table, pair, target, chance, written.imag)
    barred = np.isin(pair, pair[np.isneginf(reward) & (chance > 0)])
    for row in np.flatnonzero(barred & ~np.isin(source, source[~barred])):
        raise InputError(f"{table.place(row)}: the state has no feasible action. Give one a finite reward.")
    if barred.any():
        log.warning(
            "%s: actions with an infinite loss, as here, are infeasible.", table.place(int(barred.argmax()))
        )
    if is_cost:
        log.warning("%s gives costs, which are minimised: each figure shown is minus the cost.", path)
    terminal = np.array([name not in acting for name in states])
    _mention_surprises(path, ending, list(acting), list(actions))
    ends = terminal[target] | np.array(table.read("done", _done) if "done" in table.cells else False)
    start = np.eye(1, len(states), int(terminal.argmin()))[0]
    transitions = np.array([pair, target, chance * ~barred, reward, ends])
    contents = contents_of(list(states), list(actions), transitions, start)
    if "duration" in table.cells:
        duration = np.array(table.read("duration", lambda cell: parse(cell, mark)[0]))
        for row in np.flatnonzero((duration <= 0) & (chance > 0)):
            raise InputError(f"{table.place(row)}: duration is {duration[row]:g}. Give a number above 0.")
        kept = contents["pair"]
        contents["duration"] = np.bincount(pair, chance * duration)[kept] / np.bincount(pair, chance)[kept]
    return contents


def _reward(cell: str, mark: str | None, is_cost: bool) -> float:
    if "inf" in cell.lower() and re.fullmatch(
        r"(?i)\+?inf(inity)?" if is_cost else r"(?i)[-−]inf(inity)?", cell
    ):
        return -np.inf
    return 0.0 - parse(cell, mark)[0] if is_cost else parse(cell, mark)[0]
