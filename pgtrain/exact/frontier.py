"""The edge of a partly listed model: ways to close it, and to push it outwards."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pgtrain.env import Array
from pgtrain.exact.listing import Listing
from pgtrain.exact.model import Model

GROWTH, LEAST_GROWTH, NEGLIGIBLE = 2.0, 1.2, 1e-10
"""Of the rows, in one round.

Growth beyond the least is only for states with more than a negligible inflow.
"""
BATCHES = 8
STRAYING, STRAYING_STEPS = 0.02, 4
"""The share of random actions, and for how many steps. A learned policy strays too, and must be scored."""
LEAK = 0.01
"""The share of hopeful moves out that lead to the first state.

Without it they could go round a trap for ever.
"""


@dataclass(frozen=True)
class Guide:
    """A good policy on the first rows: its pairs, its values, and its reward per unit time, if it has one."""

    chosen: Array
    values: Array
    gain: float


class Frontier:
    """In `model`, a move out of the listed rows leads to the nearest of them.

    `escapes` has each pair's chance.
    """

    def __init__(self, listing: Listing) -> None:
        self.listing, self.moves = listing, listing.moves()
        self._tree = KDTree(self._points(listing.order), balanced_tree=False)
        self._rows = np.full(listing.found, -1, np.int32)
        self._rows[listing.order] = np.arange(listing.rows)
        self._outside = self._rows < 0
        self.escapes: Array = self.moves @ self._outside.astype(float)
        self._rows[self._outside] = _nearest(self._tree, self._points(np.flatnonzero(self._outside)))
        self.model = listing.model(self._redirected(self._rows))

    def _points(self, numbers: Array) -> Array:
        return np.asarray(np.nan_to_num(self.listing.index.states[numbers].astype(float)).clip(-1e100, 1e100))

    def _redirected(self, rows: Array, kept: float = 1.0) -> sparse.csr_array:
        """The moves, to these rows by the numbers of their states.

        A move out keeps this share of its chance.
        """
        moves = self.moves
        chances = moves.data if kept == 1 else moves.data * np.where(self._outside, kept, 1.0)[moves.indices]
        return sparse.csr_array((chances, rows[moves.indices], moves.indptr), (moves.shape[0], self._tree.n))

    def fined(self, model: Model, fine: float) -> Model:
        return replace(model, rewards=model.rewards - fine * self.escapes)

    def restarting(self) -> Model:
        """The model in which a move out leads to the first state."""
        return replace(self.model, transitions=self._redirected(self._rows * ~self._outside))

    def ending(self, reward: float) -> Model:
        """The model in which a move out ends the episode, with this much more."""
        endings, transitions = self.model.endings + self.escapes, self._redirected(self._rows, kept=0.0)
        return self.fined(replace(self.model, endings=endings, transitions=transitions), -reward)

    def hopeful(self, values: Array, bonus: float) -> Model:
        """The model in which a move out is a little better than one to the nearest row."""
        model, objective = self.model, self.model.mdp.objective
        if not objective.episodic:
            pairs = np.flatnonzero(self.escapes).astype(np.int32)
            places = pairs, np.zeros_like(pairs)
            leak = sparse.csr_array((LEAK * self.escapes[pairs], places), model.transitions.shape)
            model = replace(model, transitions=self._redirected(self._rows, 1 - LEAK) + leak)
            bonus += LEAK * (values.max() - values[0])
        elif objective.discount == 1 and not objective.horizon:  # A bonus could be collected for ever.
            model = self.ending(values.max())
        return self.fined(model, -bonus)

    def first_policy(self, guide: Guide, homeward: float = 0.0) -> Array:
        """The guide's pairs, and for each later row the one that looks best by the guide's values.

        A later row is worth what the nearest of the guide's is, less `homeward` for each unit between them.
        """
        model, points, known = self.model, self._tree.data, len(guide.values)
        nearest = _nearest(KDTree(points[:known]), points[known:])
        apart = np.abs(points[known:] - points[nearest]).sum(axis=1)
        values = np.append(guide.values, guide.values[nearest] - homeward * apart)
        worth = model.rewards - guide.gain * model.durations + model.transitions @ values
        return np.append(guide.chosen, model.best_pairs(worth)[known:])

    def widened(self, visits: Array, guide: Guide, in_full: bool) -> "Frontier":
        """Expand the states that get the most of these visits to pairs, and then their successors."""
        listing, rows, first = self.listing, self._rows, self.listing.rows
        inflow = self._with_strays(visits, guide.chosen) @ self.moves
        least = GROWTH if in_full else LEAST_GROWTH
        while listing.rows < min(GROWTH * first, listing.found):
            inflow[listing.order], row = -1.0, listing.rows
            waiting = np.flatnonzero(inflow >= NEGLIGIBLE * (row >= least * first))
            if not len(waiting):
                break
            count = min(len(waiting), first) // BATCHES + 1
            numbers = np.sort(waiting[np.argpartition(-inflow[waiting], count - 1)[:count]])
            listing.expand(numbers)
            rows = np.append(rows, _nearest(self._tree, self._points(np.arange(len(rows), listing.found))))
            inflow = np.pad(inflow, (0, listing.found - len(inflow))) + self._onward(
                row, inflow[numbers], guide, rows
            )
        return Frontier(listing)

    def _onward(self, first_row: int, inflow: Array, guide: Guide, rows: Array) -> Array:
        """Where the inflow to the newest rows goes, if each takes the action that looks best."""
        listing = self.listing
        moves, pairs = listing.moves(first_row), listing.pairs_a_row(first_row)
        rewards, durations = listing.earnings(first_row)
        worth = (
            rewards - guide.gain * durations + listing.mdp.objective.discount * (moves @ guide.values[rows])
        )
        starts = np.cumsum(pairs) - pairs
        is_best = worth == np.repeat(np.maximum.reduceat(worth, starts), pairs)
        ties = np.add.reduceat(is_best.astype(int), starts)
        shares = is_best * np.repeat(inflow / ties, pairs) + np.repeat(STRAYING * inflow / pairs, pairs)
        return np.asarray(shares @ moves)

    def _with_strays(self, visits: Array, chosen: Array) -> Array:
        model = self.model
        weights = (1 - STRAYING) * model.weights_on(chosen) + STRAYING / np.diff(model.first_pair)[
            model.owner
        ]
        total, arrivals = visits.copy(), np.add.reduceat(visits, model.first_pair[:-1]) + 1e-20
        for _ in range(STRAYING_STEPS):
            visits = model.by_pair(arrivals) * weights
            total, arrivals = total + visits / STRAYING_STEPS, visits @ model.transitions
        return total


def _nearest(tree: KDTree, points: Array) -> Array:
    """Near enough: within three times the least distance."""
    return np.asarray(tree.query(points, eps=2)[1])
