"""Read a table model from a CSV file or a workbook, and name the row of any fault."""

import logging
import re
from difflib import get_close_matches
from itertools import compress
from pathlib import Path

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.tables import headers
from pgtrain.tables.cells import mark_of_columns, parse
from pgtrain.tables.chances import chances_of
from pgtrain.tables.columns import Columns, columns_of, rows_in, some, tidy
from pgtrain.tables.tabular import Contents, contents_of

log = logging.getLogger(__name__)
NUMERIC = ("probability", "reward", "cost", "duration")
NO_VALUE = ("nan", "n/a", "na", "<na>")
MOST_SLIPS = 5
"""More states with no rows than this are ends by design."""
TRUE, FALSE = ("true", "yes", "y", "t", "1", "1.0"), ("false", "no", "n", "f", "0", "0.0", "")


def read(path: Path, encoding: str | None, sheet: str | None) -> Contents:
    rows, delimiter = rows_in(path, encoding, sheet, headers.TRANSITIONS)
    table = columns_of(path, rows)
    mark = mark_of_columns((table.cells.get(name, ()) for name in NUMERIC), delimiter)
    (sources, targets), (chosen,) = table.names("state", "next_state"), table.names("action")
    acting = dict.fromkeys(sources[0])
    states, actions = _numbered([*acting, *targets[0]]), _numbered(chosen[0])
    source, target = _by_row(states, *sources), _by_row(states, *targets)
    pair = source * len(actions) + _by_row(actions, *chosen)
    ending = [name for name in states if name not in acting]

    reward, chance = _rewards(table, mark), chances_of(table, mark, pair, target)
    chance[_barred(table, source, pair, np.isneginf(reward) & (chance > 0))] = 0.0
    terminal = np.array([name not in acting for name in states])
    done = table.array("done", _done) if "done" in table.cells else np.zeros(len(target), bool)
    ends = terminal[target] | done
    _refuse_slips(table, list(states), terminal, source, target, done)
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

    rewards = sign * table.figures(name, mark, amount)[0] + 0.0
    if name == "cost":
        log.warning("%s gives costs, which are minimised: each figure shown is minus the cost.", table.path)
    if "duration" in table.cells and headers.is_a_rate(title := table.titles[name]):
        raise InputError(
            f"{table.path}: {tidy(title)} names a rate, and a whole step's amount is needed. "
            f"Multiply it by the duration, and title the column {name}."
        )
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


def _refuse_slips(
    table: Columns, names: list[str], terminal: Array, source: Array, target: Array, done: Array
) -> None:
    """A slip of the pen makes a new state. One with no rows ends episodes, and so changes the objective."""
    acting = [name for name, is_end in zip(names, terminal, strict=True) if not is_end]
    folded, arrivals = {name.casefold(): name for name in acting}, np.bincount(target, minlength=len(names))
    for state in np.flatnonzero(terminal).tolist():
        name = names[state]
        meant = folded.get(name.casefold())
        if (
            not meant
            and arrivals[state] == 1
            and terminal.sum() <= MOST_SLIPS
            and not done[target == state][0]
        ):
            meant = _misspelt(name, acting)
        if meant:
            raise InputError(
                f"{table.place(np.argmax(target == state))}: is {name} the state {meant}? Spell them alike, "
                "or name it otherwise if episodes end there."
            )
        if name.casefold() in NO_VALUE and not done[target == state].all():
            raise InputError(
                f"{table.place(np.argmax(target == state))}: next_state is {name}, which marks a missing "
                "value. Fill it, with a name such as end if episodes end there."
            )
    reached = {names[state].casefold(): state for state in np.flatnonzero(arrivals).tolist()}
    for state in np.flatnonzero(arrivals == 0).tolist():
        if (other := reached.get(names[state].casefold())) is not None:
            own, others = ({*compress(table.cells["action"], source == item)} for item in (state, other))
            if not own & others:
                raise InputError(
                    f"{table.place(np.argmax(source == state))}: nothing leads to {names[state]}. "
                    f"Is it the state {names[other]}? Spell them alike, or name it otherwise."
                )


def _misspelt(name: str, known: list[str]) -> str | None:
    """The known name that this one is a letter away from. Numbered names, and old and sold, differ so."""
    if re.search(r"\d", name):
        return None
    near = [item for item in known if item[0] == name[0] and abs(len(item) - len(name)) <= 1]
    swapped = [item for item in near if sorted(item) == sorted(name) and len(name) > 3]
    return next(iter(get_close_matches(name, near[:1000], 1, 0.85) or swapped), None)


def _mention_surprises(path: Path, terminal: list[str], acting: list[str], actions: list[str]) -> None:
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
