"""Read a table model from a CSV file, and name the row of any fault."""

import csv
import io
import logging
import re
from collections import defaultdict
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from pgtrain.inputs.checks import InputError
from pgtrain.inputs.text import read_text
from pgtrain.tables.cells import decimal_mark, parse
from pgtrain.tables.tabular import Contents, contents_of

log = logging.getLogger(__name__)
COLUMNS = ("state", "action", "next_state", "probability", "reward")
MOST_BYTES = 100_000_000
MOST_ROUNDING = 0.02


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell).casefold()


def _find_header(path: Path, text: str) -> tuple[str, int, list[int]]:
    """The delimiter, the header's line, and where each column is."""
    wanted = [_key(name) for name in COLUMNS]
    closest: set[str] = set()
    for number, line in enumerate(text.split("\n", 100)[:100]):
        for delimiter in ",;\t|":
            cells = [_key(cell) for cell in line.split(delimiter)]
            if set(wanted) <= set(cells):
                for name in (name for name in COLUMNS if cells.count(_key(name)) > 1):
                    raise InputError(f"{path}, row {number + 1}: the column {name} appears twice. Keep one.")
                return delimiter, number, [cells.index(name) for name in wanted]
            closest = max(closest, set(wanted) & set(cells), key=len)
    missing = ", ".join(name for name in COLUMNS if _key(name) not in closest)
    raise InputError(
        f"{path} has no header with {missing}: save a CSV with the columns {', '.join(COLUMNS)}."
    )


def _rows(path: Path, encoding: str | None) -> tuple[list[tuple[int, list[str]]], str]:
    text = re.sub(r"\r+\n?", "\n", read_text(path, MOST_BYTES, encoding))
    delimiter, header, places = _find_header(path, text)
    lines = text.split("\n", header)[-1]
    reader = csv.reader(io.StringIO(lines), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    rows = []
    try:
        width = max(place for place, cell in enumerate(next(reader), 1) if cell.strip())
        for cells in reader:
            number, used = header + reader.line_num, [cell.strip() for cell in cells]
            chosen = [used[place] if place < len(used) else "" for place in places]
            if not any(chosen) or (_key(chosen[3]), _key(chosen[4])) == COLUMNS[3:]:
                continue
            if any(used[width:]):
                raise InputError(
                    f"{path}, row {number}, has more cells than the header: quote any with a comma."
                )
            for name in (name for name, cell in zip(COLUMNS, chosen, strict=True) if not cell):
                raise InputError(
                    f"{_place(path, number, chosen)}: {name} is empty. Fill it, or remove the row."
                )
            rows.append((number, [*map(_name, chosen[:3]), *chosen[3:]]))
    except csv.Error as error:
        raise InputError(f"{path}, row {header + reader.line_num}: {error}. Check its quotes.") from error
    if not rows:
        raise InputError(f"{path} has no rows under its header: add one for each transition.")
    return rows, delimiter


def _name(cell: str) -> str:
    return whole[1] if (whole := re.fullmatch(r"(-?\d+)[.,]0{1,2}", cell)) else " ".join(cell.split())


def _place(path: Path, number: int, cells: list[str]) -> str:
    return f"{path}, row {number} (state {cells[0]}, action {cells[1]})"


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


def read(path: Path, encoding: str | None) -> Contents:
    rows, delimiter = _rows(path, encoding)
    mark = decimal_mark((cell for _, cells in rows for cell in cells[3:]), delimiter)
    acting = dict.fromkeys(cells[0] for _, cells in rows)
    states = _numbered([*acting, *(cells[2] for _, cells in rows)])
    actions = _numbered([cells[1] for _, cells in rows])
    folded = {name.casefold(): name for name in acting}
    groups: dict[int, list[tuple[int, float, int]]] = defaultdict(list)
    columns = np.zeros((len(rows), 4))
    for index, (number, cells) in enumerate(rows):
        if cells[2] not in acting and (alike := folded.get(cells[2].casefold())):
            raise InputError(
                f"{_place(path, number, cells)}: is {cells[2]} the state {alike}? Spell them alike."
            )
        parsed = []
        for name, cell in zip(COLUMNS[3:], cells[3:], strict=True):
            try:
                parsed.append(parse(cell, mark))
            except ValueError as error:
                raise InputError(f"{_place(path, number, cells)}: {name} {cell!r} {error}.") from error
        (chance, places), (reward, _) = parsed
        if not 0 <= chance <= 1:
            raise InputError(
                f"{_place(path, number, cells)}: probability is {cells[3]}. Give 0 to 1, or a %."
            )
        pair = states[cells[0]] * len(actions) + actions[cells[1]]
        groups[pair].append((index, chance, places))
        columns[index] = pair, states[cells[2]], chance, reward
    for members in groups.values():
        indices, chances, places_written = zip(*members, strict=True)
        # 0.5 beside 0.25 was not rounded to one place, but 0.33 beside 0.6667 was rounded to two.
        finest = max(*places_written, 1)
        slack = (0.499 * 10.0 ** -min(places if places > 1 else finest, 30) for places in places_written)
        rounding = min(sum(slack), MOST_ROUNDING)
        if abs(sum(chances) - 1) > max(rounding, 1e-6):
            raise InputError(
                f"{_place(path, *rows[indices[0]])}: probabilities sum to {sum(chances):g}. Make it 1."
            )
    terminal = np.array([name not in acting for name in states])
    _mention_surprises(path, [name for name in states if name not in acting], list(acting), list(actions))
    start = np.eye(1, len(states), int(terminal.argmin()))[0]
    transitions = np.vstack([columns.T, terminal[columns[:, 1].astype(int)]])
    return contents_of(list(states), list(actions), transitions, start)
