"""The columns of `decisions.csv`: the planner's own, the actions, and the marks."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.core.names import as_text
from pgtrain.decisions.acting import ACTION
from pgtrain.decisions.inputs import Inputs
from pgtrain.decisions.ranges import Ranges, beyond
from pgtrain.decisions.states import States
from pgtrain.env import Array
from pgtrain.spaces import Spaces, layout
from pgtrain.storage.files import replacing

Column = tuple[str, list[Any]]
MARKS, UNDECIDED = "outside_training", "no action: the policy does not know this state"
_FORMULA = re.compile(r"\s*(?!-\d+([.,]\d+)?\Z)[=+\-@＝＋－＠]")


def _inert(cell: str) -> str:
    """An id is kept as it is, so that it still matches its source, unless it could run as a formula."""
    return as_text(cell) if _FORMULA.match(cell) else cell


def undecided_rows(actions: dict[str, Array]) -> Array:
    first = next(iter(actions.values()))
    return np.asarray(np.isnan(first.reshape(len(first), -1)[:, 0]))


def marks_of(states: States, inputs: Inputs, ranges: Ranges, among: Array) -> tuple[Array, Counter[str]]:
    """The text of each row's mark, and the number of rows that each column marks, `among` these rows."""
    marks, counts = np.full(len(among), "", object), Counter[str]()
    for name, values in states.values.items():
        item = inputs.parts.get(name)
        if name not in ranges or not item or item["hidden"] or item.get("named"):
            continue
        for side, ends, is_beyond in beyond(values, ranges[name]):
            is_beyond = is_beyond.reshape(len(values), -1) & among[:, None]
            ends = np.broadcast_to(ends, values.shape[1:]).ravel()
            for at in np.flatnonzero(is_beyond.any(0)):
                title = states.titles[name][at] if name in states.titles else name
                marks[is_beyond[:, at]] += f"; {title} {side} {ends[at]:.4g}"
                counts[title] += int(is_beyond[:, at].sum())
    return marks, counts


def action_columns(spaces: Spaces, names: list[str], actions: dict[str, Array]) -> Iterator[Column]:
    undecided = undecided_rows(actions)
    for title, cells in _flat(spaces, names, actions) if not spaces.actions else _named(spaces, actions):
        yield title, np.where(undecided, "", cells.astype(object)).tolist()


def _named(spaces: Spaces, actions: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    for name, values in actions.items():
        values = np.nan_to_num(values) + 0.0  # The sum has no negative zero.
        values = values if spaces.actions[name].dtype == "float64" else values.astype(np.int64)
        for place in np.ndindex(values.shape[1:]):
            yield name + "".join(f"[{index}]" for index in place), values[:, *place]


def _flat(spaces: Spaces, names: list[str], actions: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    """`names` are those of the choices or, for real actions, of the heads."""
    values = np.nan_to_num(actions[ACTION]) + 0.0
    titles = [ACTION] if spaces.heads == 1 else [f"{ACTION}_{head}" for head in range(spaces.heads)]
    if spaces.bounds:
        titles = names if len(names) == spaces.heads else titles
    else:
        values = values.astype(np.int64)
    if names and not spaces.bounds:
        values = np.array([*map(as_text, names)], object)[values]
    elif form := spaces.hints.action_layout:
        values = layout.native_actions(form, values).reshape(values.shape)
    return zip(titles, values.T, strict=True)


def write_decisions(path: Path, states: States, actions: list[Column], marks: Array) -> None:
    """A file with no ids gets its rows' numbers. The byte-order mark tells Excel that this is UTF-8."""
    ours = [*actions, (MARKS, [_inert(mark.removeprefix("; ")) for mark in marks])]
    taken = {title.casefold() for title, _ in ours}
    ids: list[Column] = [
        (f"{title} (given)" if title.casefold() in taken else title, [*map(_inert, cells)])
        for title, cells in states.ids
    ]
    titles, columns = zip(*(ids or [("row", states.numbers)]), *ours, strict=True)
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8-sig", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_inert, titles))
        writer.writerows(zip(*columns, strict=True))
        text.detach()
