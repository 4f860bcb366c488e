"""Make a table model from arrays. Messages call their source `place`."""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.tables.axes import ROUNDING, action_axis_of
from pgtrain.tables.tabular import Contents, contents_of

log = logging.getLogger(__name__)
MOST_TRANSITIONS = 20_000_000


def contents_from(place: object, arrays: dict[str, Any], action_axis: int | None, usual: int = 0) -> Contents:
    """It takes P out of `arrays`, so that a dense one is freed early. `usual` is its format's action axis."""
    _put_actions_first(place, arrays, action_axis, usual)
    entries = sparse.vstack(_matrices(place, "P", arrays.pop("P")), format="coo")
    states = entries.shape[1]
    actions, (start, terminal) = entries.shape[0] // states, _start_and_ends(place, arrays, states)
    used = (entries.data != 0) & ~terminal[entries.row % states]
    (action, state), target = np.divmod(entries.row[used], states), entries.col[used]
    chance, pair = entries.data[used], state.astype(np.int64) * actions + action
    del entries
    if not len(pair):
        raise InputError(f"{place}: P holds only zeros. Give chances that sum to 1.")
    paid = _paid(place, arrays["R"], (actions, states, states), (action, state, target))
    feasible = ~np.isin(pair, pair[np.isneginf(paid)])
    miss = np.abs(np.bincount(pair, chance) - 1)[pair]
    for entry in np.flatnonzero(feasible & ~((chance > 0) & (miss < ROUNDING))):
        row = chance[pair == pair[entry]]
        fault = f"holds {row.min():g}" if row.min() < 0 else f"sums to {row.sum():g}"
        raise InputError(
            f"{place}: P's row for state {state[entry]}, action {action[entry]}, {fault}. "
            "Give chances that sum to 1."
        )
    for entry in np.flatnonzero(feasible & ~np.isfinite(paid)):
        raise InputError(
            f"{place}: R for state {state[entry]}, action {action[entry]}, is {paid[entry]}. "
            "Give a number, or -inf for an infeasible action."
        )
    for stuck in np.flatnonzero((np.bincount(state[feasible], minlength=states) == 0) & ~terminal):
        raise InputError(
            f"{place}: state {stuck} has no feasible action. Give it one, or mark it in terminal."
        )
    if barred := np.sum(~terminal) * actions - np.count_nonzero(np.bincount(pair[feasible])):
        log.warning("%s: a reward of -inf or a row of zeros makes %d of its pairs infeasible.", place, barred)
    if (most := miss[feasible].max()) > 1e-9:
        log.warning("%s: rows of P miss 1 by up to %.2g, and are rescaled.", place, most)
    transitions = [pair, target, np.where(feasible, chance, 0), paid, terminal[target]]
    return contents_of([*map(str, range(states))], [*map(str, range(actions))], transitions, start)


def _put_actions_first(place: object, arrays: dict[str, Any], axis: int | None, usual: int) -> None:
    """A list has a matrix for each action already. An R with three axes has them in the order of P's."""
    dense = {name: _real(place, name, arrays[name]) for name in "PR" if not _is_a_list(arrays[name])}
    if axis is None:
        has_three_axes = "P" in dense and dense["P"].ndim == 3
        axis = action_axis_of(place, dense["P"], dense.get("R"), usual) if has_three_axes else usual
    arrays |= {name: np.moveaxis(array, axis, 0) for name, array in dense.items() if array.ndim == 3}


def _real(place: object, name: str, value: Any) -> Any:
    try:
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        array = value if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind in "biuf":
            return array
    except ValueError:
        pass
    raise InputError(f"{place}: {name} is not an array of real numbers. Save it as one.")


def _is_a_list(value: Any) -> bool:
    """Of one matrix an action."""
    is_listed = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.object_
    return is_listed and all(getattr(item, "ndim", 0) == 2 for item in value)


def _matrices(place: object, name: str, value: Any) -> list[Any]:
    """A sparse matrix for each action."""
    if _is_a_list(value):
        parts = [_real(place, name, matrix) for matrix in value]
        shapes = {(len(parts), *part.shape) for part in parts}
    else:
        parts = _real(place, name, value)
        shapes = {parts.shape}
    if len(shapes) != 1 or len(shape := min(shapes)) != 3 or shape[1] != shape[2] or 0 in shape:
        found = " and ".join(map(str, sorted(shapes))) or "(0,)"
        raise InputError(f"{place}: {name} has shape {found}. Give (actions, states, states).")
    count = sum(part.nnz if sparse.issparse(part) else np.count_nonzero(part) for part in parts)
    if max(count, shape[0] * shape[1]) > MOST_TRANSITIONS:
        raise InputError(
            f"{place}: {name} has {count:,} entries that are not 0 in {shape[0] * shape[1]:,} rows, and the "
            f"limit on each is {MOST_TRANSITIONS:,}. Drop the least likely transitions."
        )
    return [
        sparse.coo_array(part if sparse.issparse(part) else part.astype(float, copy=False), dtype=float)
        for part in parts
    ]


def _start_and_ends(place: object, arrays: dict[str, Any], states: int) -> tuple[Array, Array]:
    start = _real(place, "start", arrays.get("start", np.eye(1, states)[0])).astype(float)
    terminal = _real(place, "terminal", arrays.get("terminal", np.zeros(states)))
    if start.shape != (states,) or not (start.min() >= 0 and abs(start.sum() - 1) < ROUNDING):
        raise InputError(f"{place}: start must be {states} chances that sum to 1.")
    if terminal.shape != (states,) or not np.isin(terminal, (0, 1)).all() or terminal.all():
        raise InputError(f"{place}: terminal must be {states} booleans, not all true.")
    return start, terminal > 0


def _paid(place: object, rewards: Any, shape: tuple[int, int, int], index: tuple[Array, ...]) -> Array:
    """The reward of each transition."""
    (actions, states, _), (action, state, target) = shape, index
    if _is_a_list(rewards):
        parts = _matrices(place, "R", rewards)
        if (found := (len(parts), *parts[0].shape)) == shape:
            return np.asarray(sparse.vstack(parts, format="csr")[action * states + state, target])
    else:
        rewards = _real(place, "R", rewards)
        found, by_state = rewards.shape, [(states,), (states, 1), (1, states)]
        if found in ((states, actions), shape, *by_state):
            dense = rewards.toarray() if sparse.issparse(rewards) else rewards
            if found == (states, actions):
                return np.asarray(dense[state, action], float)
            return np.asarray(dense[index] if found == shape else dense.ravel()[state], float)
    raise InputError(f"{place}: R has shape {found}. Give {(states,)}, {(states, actions)} or {shape}.")
