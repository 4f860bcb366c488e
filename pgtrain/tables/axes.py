"""Which axis of P is the action. Toolboxes differ, and the shape of a cube does not tell."""

from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array

ORDERS = (
    "(actions, states, next states)",
    "(states, actions, next states)",
    "(states, next states, actions)",
)
"""By the action's axis: as in pymdptoolbox, in QuantEcon and in MATLAB."""
ROUNDING = 2e-3
PROHIBITIVE = -1e6
"""A reward this low marks a pair that its author does not allow."""


def action_axis_of(place: object, chances: Array, rewards: Any, usual: int) -> int:
    """The axis whose length differs. A cube has the `usual` order, and is refused if its entries deny it."""
    odd = [axis for axis, length in enumerate(chances.shape) if chances.shape.count(length) == 1]
    if odd:
        return odd[0] if len(odd) == 1 else usual
    allowed = np.ones(chances.shape[:2], bool)
    if isinstance(rewards, np.ndarray) and rewards.shape == allowed.shape:
        allowed = rewards > PROHIBITIVE
    for other in {0, 1, 2} - {usual}:
        if doubt := _doubt(_by_state(chances, usual), _by_state(chances, other), allowed):
            raise InputError(
                f"{place}: with P's axes in the order {ORDERS[usual]}, {doubt}. If the order is "
                f"{ORDERS[other]}, give env.action_axis={other}. If it is as read, give "
                f"env.action_axis={usual}, with R as (states, actions)."
            )
    return usual


def _by_state(chances: Array, action_axis: int) -> Array:
    """As (states, actions, next states)."""
    return np.moveaxis(chances, action_axis, 1)


def _doubt(usual: Array, other: Array, allowed: Array) -> str | None:
    """Why the other reading is the likelier one."""
    if not _is_stochastic(other, allowed):
        return None
    if not _is_stochastic(usual, allowed):
        return "its rows do not sum to 1"
    if not allowed.all() and (other.any(axis=2) == allowed).all() and (usual.any(axis=2) != allowed).any():
        return "its rows of zeros are not the pairs that R forbids"
    # The rows of forbidden pairs hold anything, so the second test is on those that both orders allow.
    for pairs in (allowed, allowed & allowed.T):
        if _actions_are_idle(usual, pairs) and not _actions_are_idle(other, pairs):
            return "the actions have no effect on the next state"
    return None


def _is_stochastic(chances: Array, allowed: Array) -> bool:
    sums = chances.sum(axis=2)[allowed]
    return bool(((sums == 0) | (np.abs(sums - 1) < ROUNDING)).all())


def _actions_are_idle(chances: Array, allowed: Array) -> bool:
    """Whether each state's actions all have one row, in too many cases for a coincidence."""
    repeats = 0
    for rows, is_allowed in zip(chances, allowed, strict=True):
        rows = rows[is_allowed & rows.any(axis=1)]
        if not np.allclose(rows, rows[:1], rtol=0, atol=1e-12):
            return False
        repeats += len(rows[1:])
    return repeats >= len(chances)
