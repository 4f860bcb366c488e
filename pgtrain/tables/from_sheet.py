"""Read a table model from a CSV file or a workbook, and name the row of any fault."""

import logging
import re
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from pgtrain.env import Array
from pgtrain.inputs.checks import InputError
from pgtrain.tables import headers, sheets
from pgtrain.tables.cells import mark_of_columns, parse
from pgtrain.tables.chances import chances_of
from pgtrain.tables.columns import Columns, columns_of, some
from pgtrain.tables.tabular import Contents, contents_of

log = logging.getLogger(__name__)
NUMERIC = ("probability", "reward", "cost", "duration")
TRUE, FALSE = ("true", "yes", "y", "t", "1", "1.0"), ("false", "no", "n", "f", "0", "0.0", "")


def read(path: Path, encoding: str | None) -> Contents:
    rows, delimiter = (
        (sheets.of_workbook(path), "") if sheets.is_workbook(path) else sheets.of_csv(path, encoding)
    )
    table = columns_of(path, rows)
    mark = mark_of_columns((table.cells.get(name, ()) for name in NUMERIC), delimiter)
    (sources, targets), (chosen,) = table.names("state", "next_state"), table.names("action")
    acting = dict.fromkeys(sources[0])
    states, actions = _numbered([*acting, *targets[0]]), _numbered(chosen[0])
    source, target = _by_row(states, *sources), _by_row(states, *targets)
    pair = source * len(actions) + _by_row(actions, *chosen)
    ending = [name for name in states if name not in acting]
    folded = {name.casefold(): name for name in acting} if ending else {}
    for name in (name for name in ending if name.casefold() in folded):
        place = table.place(np.argmax(target == states[name]))
        raise InputError(f"{place}: is {name} the state {folded[name.casefold()]}? Spell them alike.")

    reward, chance = _rewards(table, mark), chances_of(table, mark, pair, target)
    chance[_barred(table, source, pair, np.isneginf(reward) & (chance > 0))] = 0.0
    terminal = np.array([name not in acting for name in states])
    ends = terminal[target] | (table.array("done", _done) if "done" in table.cells else False)
    _mention_surprises(path, ending, list(acting), list(actions))

    start = np.eye(1, len(states), int(terminal.argmin()))[0]
    contents = contents_of(list(states), list(actions), [pair, target, chance, reward, ends], start)
    if "duration" in table.cells and contents["ends"].any():
        log.warning("%s: durations play no part in a return, which counts steps.", path)
    elif "duration" in table.cells:
        weighted, kept = chance * _durations(table, mark, chance > 0), contents["pair"]
        contents["duration"] = np.bincount(pair, weighted)[kept] / np.bincount(pair, chance)[kept]
    return contents


def _numbered(names: list[str]) -> dict[str, int]:
    """Whole numbers go in order of size, and names in order of appearance."""
    distinct = list(dict.fromkeys(names))
    if all(re.fullmatch(r"-?\d{1,18}", name) for name in distinct):
        distinct.sort(key=int)
    return {name: index for index, name in enumerate(distinct)}


def _by_row(numbers: dict[str, int], names: list[str], which: Array) -> Array:
    return np.asarray(np.array([numbers[name] for name in names])[which])


def _done(cell: str) -> bool:
    if cell.casefold() not in TRUE + FALSE:
        raise ValueError("is neither true nor false: write one of those")
    return cell.casefold() in TRUE


def _rewards(table: Columns, mark: str | None) -> Array:
    name, sign, endless = ("cost", -1, r"\+?") if "cost" in table.cells else ("reward", 1, "[-−]")

    def amount(cell: str, mark: str | None) -> tuple[float, int]:
        is_endless = cell[-1] in "fFyY" and re.fullmatch(f"(?i){endless}inf(inity)?", cell)
        return (-sign * np.inf, 0) if is_endless else parse(cell, mark)

    rewards, title = sign * table.figures(name, mark, amount)[0] + 0.0, table.titles[name]
    if name == "cost":
        log.warning("%s gives costs, which are minimised: each figure shown is minus the cost.", table.path)
    if "duration" in table.cells and headers.is_a_rate(title):
        log.warning("%s: %s is read as a whole step's amount, and not as a rate.", table.path, title)
    return np.asarray(rewards)


def _barred(table: Columns, source: Array, pair: Array, is_endless: Array) -> Array:
    """The rows of actions that risk an infinite loss."""
    barred = np.isin(pair, pair[is_endless])
    for row in np.flatnonzero(barred & ~np.isin(source, source[~barred])):
        raise InputError(f"{table.place(row)}: the state has no feasible action. Give one a finite reward.")
    if barred.any():
        log.warning("%s: actions with an infinite loss are infeasible.", table.place(barred.argmax()))
    return barred


def _durations(table: Columns, mark: str | None, is_possible: Array) -> Array:
    duration = table.figures("duration", mark)[0]
    for row in np.flatnonzero((duration < 0) & is_possible):
        raise InputError(f"{table.place(row)}: duration is {duration[row]:g}. Give 0 or more.")
    return duration


def _mention_surprises(path: Path, terminal: list[str], acting: list[str], actions: list[str]) -> None:
    """A slip of the pen makes a new state or action, and a new state with no rows changes the objective."""
    if terminal:
        close = get_close_matches(terminal[0], acting[:1000], 1, 0.8) if terminal[0].isalpha() else []
        log.warning(
            "%s has no rows for %s, so episodes end there and the objective is their return.%s",
            path,
            some(terminal),
            f" Is {terminal[0]} meant to be {close[0]}?" if close else "",
        )
    for names in (acting + terminal, actions):
        if marked := [name for name in names if name.startswith("#")]:
            log.warning("%s: %s is read as a name, and not as a comment.", path, some(marked))
        first: dict[str, str] = {}
        for name in names:
            if (alike := first.setdefault(name.casefold().lstrip("0"), name)) != name:
                log.warning("%s has both %s and %s, which are taken to differ.", path, alike, name)
                break
