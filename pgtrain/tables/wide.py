"""Which columns of a wide table are next states, and which hold something else."""

import re
from pathlib import Path

import numpy as np

from pgtrain.env import Array
from pgtrain.tables import headers
from pgtrain.tables.cells import mark_of_columns, parse
from pgtrain.tables.headers import TRANSITIONS

MOST_ROUNDING = 0.02


def sort_out(
    path: Path, number: int, titles: list[str], columns: list[list[str]], states: list[str]
) -> tuple[dict[str, int], dict[int, str]]:
    """Where the named columns are, and the next state of each column of probabilities."""
    unlike_states = ["" if title in states else title for title in titles]  # R may be a state, or the reward.
    is_enough = TRANSITIONS.can_lack(TRANSITIONS.missing(unlike_states))
    places = headers.places(path, number, unlike_states if is_enough else titles)
    others = {place: title for place, title in enumerate(titles) if place not in places.values()}
    targets = _targets(others, columns, states)
    known = [columns[place] for place, name in targets.items() if name in states]
    if not known:
        raise TRANSITIONS.refusal(path, TRANSITIONS.missing(titles))
    if len(known) < len(targets) and np.allclose(total := _sums(known), 1, rtol=0, atol=MOST_ROUNDING):
        targets = {
            place: name
            for place, name in targets.items()
            if name in states or np.allclose(total + _sums([columns[place]]), 1, rtol=0, atol=MOST_ROUNDING)
        }
    done = [place for place, title in others.items() if place not in targets and headers.is_done(title)]
    return places | ({"done": done[0]} if done else {}), targets


def _sums(columns: list[list[str]]) -> Array:
    """Of each row. They are NaN if a cell is no number."""
    mark = mark_of_columns(columns, "") or "."
    try:
        values = {cell: parse(cell.strip() or "0", mark)[0] for cell in set[str]().union(*columns)}
    except ValueError:
        return np.array(np.nan)
    return np.asarray(np.sum([[values[cell] for cell in column] for column in columns], axis=0))


def _targets(titles: dict[int, str], columns: list[list[str]], states: list[str]) -> dict[int, str]:
    """The next state that each column of a wide table stands for. A column of words stands for none."""
    known = {name.casefold(): name for name in states} | {name: name for name in states}
    found = {}
    for place, title in titles.items():
        inner = re.sub(r"(?i)^p\w*\s*\((.+)\)$|^(?:to|p|prob)[ _](.+)$", r"\1\2", title)
        named = (known[name] for name in (title, title.casefold(), inner, inner.casefold()) if name in known)
        if (state := next(named, None)) or (title and re.search(r"\d", "".join(columns[place]))):
            found[place] = state or inner
    return found
