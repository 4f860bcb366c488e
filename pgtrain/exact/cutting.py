"""Cut an unbounded model off around the states that good policies visit.

The listed states are solved, and the cut widens where the best policy leaves it, or would if it strayed a
little. What leaving means changes as the cut grows:

    hopeful    It leads to the nearest listed state, with a bonus. So the policy runs for any gap that could
               hide something better, as in LAO* (Hansen and Zilberstein, 2001), until it seldom leaves.
    careful    It is heavily fined, so that no policy profits from the cut. This lasts until the optimum owes
               nothing to the fines, and has stopped moving. The last such model is the result.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pgtrain.env import Array
from pgtrain.exact import average, episodes, linear
from pgtrain.exact.frontier import Frontier, Guide
from pgtrain.exact.listing import Listing
from pgtrain.exact.model import Cut, Model, OutOfReach

FIRST_ROWS, LONGEST_WAY, MOST_VALUES = 200, 5000, 20_000
TOLERANCE = 1e-5
"""Of the optimum, against the spread of the rewards."""
BOLD_BONUS, BONUS, FINE = 1.0, 0.05, 10
"""For leaving: in spreads of a step's reward, and in spans from the worst state's value to the best's."""
SELDOM = 0.02
"""A share of the steps."""
CHEAP_SECONDS = 0.05
"""While a round is this cheap the bonus is bold, and hope lasts until two rounds all but never leave."""
SECONDS_AN_ENTRY, SECONDS_A_ROW, USUAL_IMPROVEMENTS = 1e-7, 2e-5, 8
"""About what a round takes, and in how many steps of policy iteration."""


class NoLongRun(OutOfReach):
    """Some entry of the state grows, whatever the policy."""


@dataclass
class _Round:
    """The best policy on the rows so far, under one meaning of leaving."""

    frontier: Frontier
    model: Model
    optimum: float
    guide: Guide
    plan: Array
    """The pair to take, by (period, row)."""
    visits: Array
    """How much each pair counts in the objective."""
    passing: Array
    """The visits to pairs that a continuing chain leaves for good."""

    @property
    def reward_size(self) -> float:
        """On the objective's scale.

        It is a spread, so that a large constant in the rewards loosens nothing.
        """
        rewards = self.frontier.model.rewards
        total = self.visits @ rewards
        spread = self.visits @ np.abs(rewards - total / self.visits.sum())
        return float(max(spread, 1e-3 * abs(total)) or 1e-3 * np.abs(rewards).max() or 1.0)

    @property
    def leaving(self) -> float:
        return float(self.visits @ self.frontier.escapes)

    def is_closed(self, fine: float) -> bool:
        """Whether the policy leaves too seldom for this fine to matter."""
        on_the_way = self.passing @ self.frontier.escapes
        return bool(fine * self.leaving <= TOLERANCE * self.reward_size and on_the_way <= TOLERANCE / 10)

    @property
    def leaves_often(self) -> bool:
        return bool(self.leaving > SELDOM * self.visits.sum())

    def widened(self, in_full: bool = False) -> Frontier:
        return self.frontier.widened(self.visits / self.visits.sum() + self.passing, self.guide, in_full)


def cut_off(listing: Listing, scouts: list[Listing]) -> Model:
    """The first cut takes in the best reward that each of the `scouts`, which went further, came across."""
    listing.breadth_first(rows=max(FIRST_ROWS, len(listing.start)))
    _refuse_a_clock(listing)
    for scout in scouts:
        listing.follow(scout.way_to_the_best_reward()[:LONGEST_WAY])
    latest = _hope(Frontier(listing))
    frontier, values = latest.frontier, latest.guide.values
    span, lowest = _span(values, latest), min(values.min(), 0.0)
    earlier = latest.optimum if latest.is_closed(FINE * span) else np.inf
    while frontier.escapes.any():
        unfined = frontier.ending(lowest) if listing.mdp.episodic else frontier.restarting()
        latest = _solve(frontier, frontier.fined(unfined, fine := FINE * span), latest)
        if latest.is_closed(fine) and abs(latest.optimum - earlier) <= TOLERANCE * latest.reward_size:
            latest.model.transitions.sum_duplicates()
            cut = Cut(frontier.escapes, fine, latest.reward_size, latest.plan[0])
            return replace(latest.model, is_cut_off=True, cut=cut)
        values = _values(unfined, latest.plan[0])
        span, lowest = max(span, _span(values, latest)), min(lowest, values.min())
        earlier, frontier = latest.optimum, latest.widened()
    frontier.model.transitions.sum_duplicates()
    return frontier.model


def _hope(frontier: Frontier) -> _Round:
    latest, was_closed = _solve(frontier, frontier.hopeful(np.zeros(1), 0.0), None), False
    while frontier.escapes.any():
        frontier = latest.widened(in_full=latest.leaves_often or _seconds(frontier) < CHEAP_SECONDS)
        is_cheap = _seconds(frontier) < CHEAP_SECONDS
        bonus = (BOLD_BONUS if is_cheap else BONUS) * latest.reward_size / latest.visits.sum()
        latest = _solve(frontier, frontier.hopeful(latest.guide.values, bonus), latest)
        is_closed = latest.is_closed(FINE * _span(latest.guide.values, latest))
        if was_closed if is_closed else not (is_cheap or latest.leaves_often):
            break
        was_closed = is_closed
    return latest


def _seconds(frontier: Frontier) -> float:
    periods = max(frontier.model.mdp.horizon / 20, 1)
    return float(periods * frontier.moves.nnz * SECONDS_AN_ENTRY + frontier.model.size * SECONDS_A_ROW)


def _span(values: Array, latest: _Round) -> float:
    return float(np.ptp(values) + np.abs(latest.frontier.model.rewards[latest.plan[0]]).max()) or 1.0


def _solve(frontier: Frontier, model: Model, earlier: _Round | None) -> _Round:
    _refuse_a_drift(model)
    spend = partial(frontier.listing.allowance.spend, model.mdp, _seconds(frontier) / USUAL_IMPROVEMENTS)
    if model.mdp.episodic:
        frontier.listing.allowance.spend(model.mdp, _seconds(frontier))
        returns, plan = episodes.optimise(model)
        visits, guide = episodes.pair_visits(model, map(model.weights_on, plan)), Guide(plan[0], returns, 0.0)
        return _Round(
            frontier, model, float(model.start @ returns), guide, plan, visits, np.zeros(len(visits))
        )
    values, chosen = average.optimise(model, frontier.first_policy(earlier.guide) if earlier else None, spend)
    weights, gain = model.weights_on(chosen), float(model.start @ values.gain)
    rates, passing = (model.by_pair(part) * weights for part in average.occupancy(model, weights))
    return _Round(
        frontier, model, gain, Guide(chosen, values.differential, gain), chosen[None], rates, passing
    )


def _values(model: Model, chosen: Array) -> Array:
    if model.mdp.episodic:
        return episodes.values(model, model.weights_on(chosen))
    return average.evaluate(model, model.weights_on(chosen), tolerance=linear.ROUGH).differential


def _refuse_a_drift(model: Model) -> None:
    for entry, column in enumerate(model.states.T):
        if len(np.unique(column)) > MOST_VALUES:
            raise NoLongRun(
                f"{model.mdp.name} seems infinite, and even its best policy reaches over "
                f"{MOST_VALUES:,} values of {model.mdp.entry(entry)}: bound it, if it can be stable."
            )


def _refuse_a_clock(listing: Listing) -> None:
    """A count that only grows, such as the time, leaves no long run to find in any cut."""
    if listing.mdp.episodic:
        return
    moves, pairs = listing.moves(), listing.pairs_a_row()
    sources = np.repeat(np.repeat(listing.order, pairs), np.diff(moves.indptr))
    for entry, column in enumerate(listing.index.states.T):
        changes = column[moves.indices] - column[sources]
        if changes.min() > 0:
            name = listing.mdp.entry(entry)
            raise NoLongRun(
                f"{listing.mdp.name} seems infinite, as {name} only grows: remove it, or let it wrap."
            )
