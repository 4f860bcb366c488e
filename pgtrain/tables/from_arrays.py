"""Read a table model from an .npz file, laid out as for pymdptoolbox, or a .mat, as for MDPtoolbox."""

import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from pgtrain.inputs.checks import InputError, first_line
from pgtrain.tables.tabular import Contents, contents_of

log = logging.getLogger(__name__)
MOST_BYTES = 2_000_000_000
MOST_TRANSITIONS = 20_000_000
ROUNDING = 2e-3
KEYS = ("P", "R", "start", "terminal")


def _from_matlab(name: str, value: Any) -> Any:
    """MATLAB puts the action last, or keeps a cell for each. Its vectors have two axes."""
    if sparse.issparse(value):
        return [value] if name == "P" else value.toarray()
    if value.dtype == object:
        return list(value.ravel())
    if value.ndim == 3 or name == "P":
        return np.moveaxis(np.atleast_3d(value), 2, 0)
    return value.ravel() if name != "R" else value


def _load(path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".mat":
            with path.open("rb") as file:
                listed = io.whosmat(file)
                if (
                    sum(8 * np.prod(shape, dtype=float) for _, shape, kind in listed if kind != "sparse")
                    <= MOST_BYTES
                ):
                    held = io.loadmat(file, variable_names=KEYS)
                    return {
                        name: _from_matlab(name, held[name]) if name in KEYS else None for name, *_ in listed
                    }
        else:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            if size <= MOST_BYTES:
                with np.load(path, allow_pickle=False) as loaded:
                    return {name: loaded[name] if name in KEYS else None for name in loaded}
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from error
        raise InputError(
            f"Cannot read {path} ({first_line(error)}): save dense arrays of numbers with np.savez, "
            "or sparse ones with scipy.io.savemat or MATLAB's save -v7."
        ) from error
    raise InputError(f"{path} holds over {MOST_BYTES:,} bytes: give sparse matrices in a .mat, or a CSV.")


def _real(path: Path, name: str, value: Any) -> Any:
    if isinstance(value, list) or value.dtype.kind not in "biuf":
        raise InputError(f"{path}: {name} is not an array of real numbers. Save it as one.")
    return value


def _matrices(path: Path, name: str, value: Any) -> list[Any]:
    """A sparse matrix for each action."""
    shapes = {matrix.shape for matrix in value} if isinstance(value, list) or value.ndim else set()
    if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or not 0 < shape[0] == shape[1]:
        raise InputError(f"{path}: {name} has the wrong shape. Give (actions, states, states).")
    parts = [_real(path, name, matrix) for matrix in value]
    if (
        sum(part.nnz if sparse.issparse(part) else np.count_nonzero(part) for part in parts)
        > MOST_TRANSITIONS
    ):
        raise InputError(
            f"{path}: {name} has over {MOST_TRANSITIONS:,} entries that are not 0. Drop the least."
        )
    return [sparse.coo_array(part, dtype=float) for part in parts]


def _paid(path: Path, rewards: Any, shape: tuple[int, int, int], action: Any, state: Any, target: Any) -> Any:
    actions, states, _ = shape
    if isinstance(rewards, list):
        parts = _matrices(path, "R", rewards)
        if (len(parts), *parts[0].shape) != shape:
            raise InputError(f"{path}: R's matrices differ from P's in size or number. Give {shape}.")
        return sparse.vstack(parts, format="csr")[action * states + state, target]
    if _real(path, "R", rewards).shape == (states, actions):
        return rewards[state, action]
    if rewards.shape == shape:
        return rewards[action, state, target]
    if rewards.shape in ((states,), (states, 1), (1, states)):
        return rewards.ravel()[state]
    raise InputError(
        f"{path}: R has shape {rewards.shape}. Give {(states,)}, {(states, actions)} or {shape}."
    )


def read(path: Path) -> Contents:
    arrays = _load(path)
    if not {"P", "R"} <= set(arrays):
        raise InputError(
            f"{path} holds {', '.join(arrays)}: give P and R, and optionally start and terminal."
        )
    if unused := [name for name in arrays if name not in KEYS]:
        log.warning("%s: ignored %s. Only P, R, start and terminal are read.", path, ", ".join(unused))
    parts = _matrices(path, "P", arrays.pop("P"))
    actions, states = len(parts), parts[0].shape[0]
    start = _real(path, "start", arrays.get("start", np.eye(1, states)[0])).astype(float)
    terminal = _real(path, "terminal", arrays.get("terminal", np.zeros(states)))
    if start.shape != (states,) or not (start.min() >= 0 and abs(start.sum() - 1) < ROUNDING):
        raise InputError(f"{path}: start must be {states} chances that sum to 1.")
    if terminal.shape != (states,) or not np.isin(terminal, (0, 1)).all() or terminal.all():
        raise InputError(f"{path}: terminal must be {states} booleans, not all true.")
    entries = sparse.vstack(parts, format="coo")
    used = (entries.data != 0) & (terminal[entries.row % states] == 0)
    (action, state), target = np.divmod(entries.row[used].astype(np.int64), states), entries.col[used]
    chance, pair = entries.data[used], state * actions + action
    if not len(pair):
        raise InputError(f"{path}: P holds only zeros. Give chances that sum to 1.")
    paid = _paid(path, arrays["R"], (actions, states, states), action, state, target).astype(float)
    feasible = ~np.isin(pair, pair[np.isneginf(paid)])
    sums = np.bincount(pair, chance)[pair]
    for entry in np.flatnonzero(feasible & ~((chance > 0) & (np.abs(sums - 1) < ROUNDING))):
        fault = f"holds {chance[entry]:g}" if chance[entry] < 0 else f"sums to {sums[entry]:g}"
        raise InputError(
            f"{path}: P's row for state {state[entry]}, action {action[entry]}, {fault}. "
            "Give chances that sum to 1."
        )
    for entry in np.flatnonzero(feasible & ~np.isfinite(paid)):
        raise InputError(
            f"{path}: R for state {state[entry]}, action {action[entry]}, is {paid[entry]}. "
            "Give a number, or -inf for an infeasible action."
        )
    for stuck in np.flatnonzero((np.bincount(state[feasible], minlength=states) == 0) & (terminal == 0)):
        raise InputError(
            f"{path}: state {stuck} has no feasible action. Give it one, or mark it in terminal."
        )
    if barred := int((terminal == 0).sum()) * actions - len(np.unique(pair[feasible])):
        log.warning(
            "%s: %d of its pairs have a reward of -inf or a row of zeros, so are infeasible.", path, barred
        )
    if (miss := np.abs(sums[feasible] - 1).max()) > 1e-9:
        log.warning("%s: rows of P miss 1 by up to %.2g, and are rescaled.", path, miss)
    transitions = np.array([column[feasible] for column in (pair, target, chance, paid, terminal[target])])
    return contents_of([*map(str, range(states))], [*map(str, range(actions))], transitions, start)
