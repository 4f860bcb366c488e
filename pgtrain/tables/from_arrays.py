"""Read a table model from an .npz file, laid out as for pymdptoolbox."""

import zipfile
from pathlib import Path

import numpy as np

from pgtrain.env import Array
from pgtrain.inputs.checks import InputError, first_line
from pgtrain.tables.tabular import Contents, contents_of

MOST_BYTES = 2_000_000_000
ROUNDING = 2e-3


def _load(path: Path) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= MOST_BYTES:
            with np.load(path, allow_pickle=False) as loaded:
                return {name: loaded[name].astype(float, casting="same_kind") for name in loaded}
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from error
    except Exception as error:
        raise InputError(
            f"Cannot read {path} ({first_line(error)}): save dense arrays of numbers with np.savez."
        ) from error
    raise InputError(f"{path} holds over {MOST_BYTES:,} bytes: give its transitions as a CSV.")


def read(path: Path) -> Contents:
    arrays = _load(path)
    if not {"P", "R"} <= set(arrays) <= {"P", "R", "start", "terminal"}:
        raise InputError(
            f"{path} holds {', '.join(arrays)}: give P and R, and optionally start and terminal."
        )
    chances, rewards = arrays["P"], arrays["R"]
    if chances.ndim != 3 or chances.shape[1] != chances.shape[2] or not chances.size:
        raise InputError(f"{path}: P has shape {chances.shape}. Give (actions, states, states).")
    actions, states, _ = chances.shape
    start, terminal = arrays.get("start", np.eye(1, states)[0]), arrays.get("terminal", np.zeros(states))
    if rewards.shape not in ((states, actions), chances.shape):
        raise InputError(f"{path}: R has shape {rewards.shape}. Give {(states, actions)} or {chances.shape}.")
    if start.shape != (states,) or not (start.min() >= 0 and abs(start.sum() - 1) < ROUNDING):
        raise InputError(f"{path}: start must be {states} chances that sum to 1.")
    if terminal.shape != (states,) or not np.isin(terminal, (0, 1)).all() or terminal.all():
        raise InputError(f"{path}: terminal must be {states} booleans, not all true.")
    chances[:, terminal > 0] = 0.0
    proper = (chances >= 0).all(axis=2) & (np.abs(chances.sum(axis=2) - 1) < ROUNDING)
    for action, state in np.argwhere(~proper & (terminal == 0)):
        row = chances[action, state]
        fault = f"holds {row.min():g}" if row.min() < 0 else f"sums to {row.sum():g}"
        raise InputError(
            f"{path}: P's row for state {state}, action {action}, {fault}. Give chances that sum to 1."
        )
    action, state, target = np.nonzero(chances)
    paid = rewards[state, action] if rewards.ndim == 2 else rewards[action, state, target]
    for entry in np.flatnonzero(~np.isfinite(paid)):
        raise InputError(
            f"{path}: R for state {state[entry]}, action {action[entry]}, is {paid[entry]}. Give a number."
        )
    transitions = [state * actions + action, target, chances[action, state, target], paid, terminal[target]]
    return contents_of([*map(str, range(states))], [*map(str, range(actions))], np.array(transitions), start)
