"""Backward induction on the trees of one first action, pooling all samples of a (period, state, action):

    Q̂ₖ(x, a) = mean of r + αₖ Ĵₖ₊₁(next state),   Ĵₖ(x) = maxₐ Q̂ₖ(x, a)

Pooling is the point. Solving each tree alone would let the plan see the future. Where states seldom recur it
still does, so each batch is also played by the rule that the other batches give.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pgtrain.env import Array
from pgtrain.planning.growth import Edges


@dataclass(frozen=True)
class Solved:
    value: float
    """Q̂ of the first action."""
    without: Array
    """The same with each batch left out in turn."""
    foresight: float
    """How much less the batches earn under each other's rules."""
    rules: list[tuple[Array, Array]]
    """For each period, the states met and the rank of the best action in each."""


def solve(
    levels: Sequence[Sequence[tuple[int, Edges]]], discounts: Sequence[float], leaves: Array, batches: int
) -> Solved:
    """`levels` lists each period's (batch, edges).

    `leaves` values the states after the last period: with each batch left out in turn, and then with none.
    """
    leaves = np.broadcast_to(leaves, (batches + 1, leaves.shape[-1]))
    known = np.flatnonzero(leaves.any(axis=0))
    values, rules = leaves[:, known], []
    held_out = np.broadcast_to(values[-1], (batches, len(known)))
    for parts, discount in zip(reversed(levels), reversed(discounts), strict=True):
        batch = np.concatenate([np.full(len(edges.states), number) for number, edges in parts])
        columns = zip(*(vars(item).values() for _, item in parts), strict=True)
        edges = Edges(*map(np.concatenate, columns))
        known, values, held_out, ranks = _step_back(edges, batch, discount, known, values, held_out)
        rules.append((known, ranks))
    foresight = max(values[-1, 0] - held_out[:, 0].mean(), 0.0) if batches > 1 and len(levels) > 1 else 0.0
    return Solved(float(values[-1, 0]), values[:-1, 0], float(foresight), rules[::-1])


def _step_back(
    edges: Edges, batch: Array, discount: float, known: Array, later: Array, later_held_out: Array
) -> tuple[Array, Array, Array, Array]:
    """Row b of the values leaves batch b out, and the last row leaves none out."""
    if not len(batch):
        return edges.states, np.zeros((len(later), 0)), np.zeros((len(later) - 1, 0)), edges.ranks
    width = edges.ranks.max() + 1
    pairs, pair = np.unique(edges.states * width + edges.ranks, return_inverse=True)
    states, first = np.unique(pairs // width, return_index=True)
    place = np.searchsorted(known, edges.targets)
    place[np.append(known, -2)[place] != edges.targets] = len(known)  # What has no value listed is worth 0.

    def worth_of_pairs(kept: Array, ahead: Array) -> Array:
        """In a state that was not met, an action is worth what it is on average elsewhere."""
        returns = edges.rewards + discount * edges.counts * np.append(ahead, 0.0)[place]
        totals, counts = (np.bincount(pair, kept * column) for column in (returns, edges.counts))
        usual = np.bincount(pairs % width, totals) / np.maximum(np.bincount(pairs % width, counts), 1)
        return np.where(counts > 0, totals / np.maximum(counts, 1), usual[pairs % width])

    values, held_out = np.zeros((len(later), len(states))), np.zeros((len(later) - 1, len(states)))
    for row, ahead in enumerate(later):
        worth = worth_of_pairs(batch != row, ahead)
        values[row] = np.maximum.reduceat(worth, first)
        is_best = worth == np.repeat(values[row], np.diff(first, append=len(pairs)))
        best = np.minimum.reduceat(np.where(is_best, np.arange(len(pairs)), len(pairs) - 1), first)
        if row < len(held_out):
            held_out[row] = worth_of_pairs(batch == row, later_held_out[row])[best]
    return states, values, held_out, pairs[best] % width
