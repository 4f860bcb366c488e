"""The edge of a partly listed model: ways to close it, and to push it outwards."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pgtrain.compiler.threads import thread_count
from pgtrain.env import Array
from pgtrain.exact.listing import Listing
from pgtrain.exact.model import Model
from pgtrain.exact.redirected import Redirected

GROWTH, NEGLIGIBLE = 2.0, 1e-7
"""The most that the rows grow in one round. A state with under NEGLIGIBLE / rows of the flow can wait."""
BATCHES, MANY_POINTS = 8, 2000
STRAYING, STRAYING_STEPS = 0.02, 4
"""The share of random actions, and for how many steps."""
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
    """`escapes` has each pair's chance of a move out of the listed rows.

    In `model`, such a move leads to the first state.
    """

    def __init__(self, listing: Listing) -> None:
        self.listing, self.moves = listing, listing.moves()
        self._own_rows = np.full(listing.found, -1, np.int32)
        self._own_rows[listing.order] = np.arange(listing.rows)
        self._outside, self._size = self._own_rows < 0, listing.rows
        self.escapes: Array = self.moves @ self._outside.astype(float)
        self.model = listing.model(self._redirected(self._own_rows.clip(0)))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points(self.listing.order[: self._size]), balanced_tree=False)

    @cached_property
    def _rows(self) -> Array:
        """For each state that has been found, its row or else the nearest."""
        rows = self._own_rows.copy()
        rows[self._outside] = _nearest(self._tree, self._points(np.flatnonzero(self._outside)))
        return rows

    def _points(self, numbers: Array) -> Array:
        return np.asarray(np.nan_to_num(self.listing.index.states[numbers].astype(float)).clip(-1e100, 1e100))

    def _redirected(self, rows: Array, kept: float = 1.0, leak: float = 0.0) -> Any:
        """The moves, to these rows by the numbers of their states.

        A move out keeps one share of its chance, and another leaks to the first state.
        """
        chances = np.where(self._outside[:, None], [kept, leak], [1.0, 0.0]).ravel()
        targets = np.column_stack([rows, np.zeros_like(rows)]).ravel()
        ends = np.arange(0, len(targets) + 1, 2, dtype=np.int32)
        landings = sparse.csr_array((chances, targets, ends), (len(rows), self._size))
        landings.eliminate_zeros()
        transitions = Redirected(self.moves, landings)
        return transitions.whole if self.listing.mdp.objective.episodic else transitions

    def fined(self, model: Model, fine: float) -> Model:
        return replace(model, rewards=model.rewards - fine * self.escapes)

    def ending(self, reward: float) -> Model:
        """The model in which a move out ends the episode, with this much more."""
        endings, transitions = (
            self.model.endings + self.escapes,
            self._redirected(self._own_rows.clip(0), kept=0.0),
        )
        return self.fined(replace(self.model, endings=endings, transitions=transitions), -reward)

    def hopeful(self, values: Array, bonus: float) -> Model:
        """The model in which a move out is a little better than one to the nearest row."""
        model, objective = self.model, self.model.mdp.objective
        if not objective.episodic:
            model = replace(model, transitions=self._redirected(self._rows, 1 - LEAK, LEAK))
            bonus += LEAK * (values.max() - values[0])
        elif objective.discount == 1 and not objective.horizon:  # A bonus could be collected for ever.
            model = self.ending(values.max())
        else:
            model = replace(model, transitions=self._redirected(self._rows))
        return self.fined(model, -bonus)

    def extended(self, guide: Guide, model: Model, homeward: float = 0.0) -> Guide:
        """The guide, and for each later row the pair that looks best by its values.

        A later row is worth what the nearest of the guide's is, less `homeward` for each unit between them.
        """
        points, known = self._points(self.listing.order[: self._size]), len(guide.values)
        if known == model.size:
            return guide
        nearest = _nearest(KDTree(points[:known], balanced_tree=False), points[known:])
        apart = np.abs(points[known:] - points[nearest]).sum(axis=1)
        values = np.append(guide.values, guide.values[nearest] - homeward * apart)
        worth = model.rewards - guide.gain * model.durations + model.transitions @ values
        later = model.best_pairs(worth)[known:]
        return Guide(np.append(guide.chosen, later), np.append(guide.values, worth[later]), guide.gain)

    def widened(self, visits: Array, guide: Guide, least: float, doubt: float) -> "Frontier":
        """Expand the states that get the most of these visits to pairs, and then their successors.

        The rows grow by at least the factor `least`. The policy strays to an action e times less often for
        each `doubt` by which that looks worse than the best.
        """
        listing, rows, first = self.listing, self._rows, self.listing.rows
        inflow = self._inflow(visits, guide, doubt)
        while listing.rows < min(GROWTH * first, listing.found):
            inflow[listing.order], row = -1.0, listing.rows
            waiting = np.flatnonzero(inflow >= NEGLIGIBLE / first * (row >= least * first))
            if not len(waiting):
                break
            count = min(int(np.clip(len(waiting), first // BATCHES, first)) // BATCHES + 1, len(waiting))
            numbers = np.sort(waiting[np.argpartition(-inflow[waiting], count - 1)[:count]])
            listing.expand(numbers)
            rows = np.append(rows, _nearest(self._tree, self._points(np.arange(len(rows), listing.found))))
            onward = self._onward(row, inflow[numbers], guide, rows, doubt)
            inflow = np.pad(inflow, (0, listing.found - len(inflow))) + onward
        return Frontier(listing)

    def _onward(self, first_row: int, inflow: Array, guide: Guide, rows: Array, doubt: float) -> Array:
        """Where the inflow to the newest rows goes, if each takes the action that looks best, or strays."""
        moves, pairs = self.listing.moves(first_row), self.listing.pairs_a_row(first_row)
        losses = self._losses(first_row, moves @ guide.values[rows], guide)
        ties = np.add.reduceat((losses == 0).astype(int), np.cumsum(pairs) - pairs)
        shares = (losses == 0) * np.repeat(inflow / ties, pairs)
        return np.asarray(
            (shares + np.repeat(STRAYING * inflow / pairs, pairs) * np.exp(-losses / doubt)) @ moves
        )

    def _losses(self, first_row: int, onward: Array, guide: Guide) -> Array:
        """By how much each pair from this row on looks worse than its row's best."""
        pairs, (rewards, durations) = self.listing.pairs_a_row(first_row), self.listing.earnings(first_row)
        worth = rewards - guide.gain * durations + self.listing.mdp.objective.discount * onward
        best = np.maximum.reduceat(worth, np.cumsum(pairs) - pairs)
        return np.asarray(np.nan_to_num(np.repeat(best, pairs) - worth))

    def _inflow(self, visits: Array, guide: Guide, doubt: float) -> Array:
        """To each state that has been found, from these visits and from strays."""
        model = self.model
        strays = np.exp(-self._losses(0, self.moves @ guide.values[self._rows], guide) / doubt)
        weights = (1 - STRAYING) * model.weights_on(guide.chosen)
        weights += strays * model.by_pair(STRAYING / np.diff(model.first_pair))
        total, arrivals = visits @ self.moves, np.add.reduceat(visits, model.first_pair[:-1]) + 1e-20
        for _ in range(STRAYING_STEPS):
            visits = model.by_pair(arrivals) * weights
            inflow = visits @ self.moves
            total += inflow / STRAYING_STEPS
            arrivals = np.bincount(self._rows, inflow, self._size).astype(float)
        return np.asarray(total)


def _nearest(tree: KDTree, points: Array) -> Array:
    """Near enough: within three times the least distance, or more where that would take long to show."""
    return np.asarray(
        tree.query(
            points, eps=max(2, tree.m / 2 - 1), workers=thread_count() if len(points) > MANY_POINTS else 1
        )[1]
    )
