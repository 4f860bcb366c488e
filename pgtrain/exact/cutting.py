"""Cut an unbounded model off around the states that good policies visit.

The listed states are solved, and the cut widens where the best policy leaves it, or would if it strayed a
little. What leaving means changes as the cut grows:

    hopeful    It leads to the nearest listed state, with a bonus. So the policy runs for any gap that could
               hide something better, as in LAO* (Hansen and Zilberstein, 2001), while rounds are cheap.
    wary       It leads there at a small fine, and the policy strays only to actions that look nearly as good
               as its own. A large cut gets its shape in these rounds, until the policy all but never leaves.
    careful    It is heavily fined, so that no policy profits from the cut. This lasts until the optimum owes
               nothing to the fines, and has stopped moving. The last such model is the result.

That search cannot know of what lies far beyond the states that it has listed. So the result stands only if a
much wider cut has the same optimum.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pgtrain.env import Array
from pgtrain.exact import average, episodes
from pgtrain.exact.frontier import GROWTH, Frontier, Guide
from pgtrain.exact.listing import ALL, Listing, TimeLimit, TooLarge
from pgtrain.exact.model import Cut, Model, OutOfReach
from pgtrain.exact.redirected import multiplied_out
from pgtrain.exact.ruin import until_ruin
from pgtrain.exact.solvers import solver_for

FIRST_ROWS, LONGEST_WAY, MOST_VALUES = 200, 5000, 20_000
TOLERANCE, NEARLY = 1e-5, 10
"""Of the optimum, against the spread of the rewards. A miss by that factor needs little more listing."""
BONUS, SMALL_BONUS, SMALL_FINE, DOUBT = 1.0, 0.05, 3.0, 0.15
"""In spreads of a step's reward. The last is about how much better an action may be than it looks."""
FINE = 10
"""In spans from the worst state's value to the best's."""
LEAST_GROWTH, RISE, RISES = 1.2, 4, 3
"""Of the rows in a careful round. After a wary one that grew by less the fine rises, at most so often."""
SELDOM, OFTEN, BARELY_LESS = 0.02, 0.3, 0.8
"""Two shares of the steps that leave, and a share of what a figure was in the round before."""
SPRAWL, FAIR_TRY = 4, 0.005
"""The states found for each that is listed, and a share of `max_states`."""
WARY_IMPROVEMENTS = 3
"""A wary round only says where to list next, so its policy need not be the best in every state."""
CHEAP_SECONDS = 0.05
"""While a round is this cheap, hope lasts until two rounds all but never leave."""
SECONDS_AN_ENTRY, SECONDS_A_ROW, USUAL_IMPROVEMENTS = 1e-7, 2e-5, 8
"""About what a round takes, and in how many steps of policy iteration."""
SECONDS_TO_CONFIRM, SECONDS_TO_SCOUT = 1.0, 2.0
"""For a round on the wider cut, and for listing on from there."""
FEW_STEPS = 10
"""Listing on is not worth its memory where states spread so fast that it would get fewer steps out."""
LEAST_PATIENCE = 20.0
"""The seconds that the wider cuts may take, whatever the search for the first one has spent."""
AGREEMENT = 1e-3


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
    fine: float = 0.0
    """For leaving, if the round is careful."""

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
    def step_size(self) -> float:
        """The spread of one step's reward."""
        return self.reward_size / float(self.visits.sum())

    def widened(self, least: float, doubt: float = np.inf) -> Frontier:
        visits = self.visits / self.visits.sum() + self.passing
        return self.frontier.widened(visits, self.guide, least, doubt * self.step_size)


def cut_off(listing: Listing, ways: list[Array], roomy: bool, prizes: Sequence[Array] = ()) -> Model:
    """The first cut takes in these `ways`, by which earlier listings came to their best rewards.

    A `roomy` cut also holds where a learned policy may stray, so that one can be scored on it. Hope lasts
    longer while it lacks one of the `prizes`, which are states that were seen to pay well.
    """
    listing.breadth_first(rows=max(FIRST_ROWS, len(listing.start)))
    _refuse_a_clock(listing)
    for way in ways:
        listing.follow(way[:LONGEST_WAY])
    latest = _hope(Frontier(listing), prizes)
    is_open = latest.frontier.escapes.any() and not latest.is_closed(
        FINE * _span(latest.guide.values, latest)
    )
    if is_open:
        latest = _be_wary(latest)
    frontier = latest.widened(1.0, DOUBT) if is_open else latest.frontier
    span, lowest = _span(latest.guide.values, latest), min(latest.guide.values.min(), 0.0)
    earlier = np.inf if is_open and roomy else latest.optimum
    while frontier.escapes.any():
        _refuse_a_drift(frontier.model)
        latest = _solve(frontier, frontier.fined(_unfined(frontier, lowest), fine := FINE * span), latest)
        rise = _rise(earlier, latest)
        if latest.is_closed(fine) and abs(rise) <= 1:
            return _confirmed(replace(latest, fine=fine), lowest)
        if is_open and rise > -NEARLY:  # The heavy fine costs next to nothing, so the cut's shape is right.
            is_open, earlier, frontier = False, latest.optimum, latest.widened(1.0, DOUBT)
            continue
        values = _values(until_ruin(_unfined(frontier, lowest)), latest.plan[0])
        span, lowest = max(span, _span(values, latest)), min(lowest, values.min())
        is_open, earlier, frontier = False, latest.optimum, latest.widened(LEAST_GROWTH)
    return _whole(frontier)


def _rise(earlier: float, latest: _Round) -> float:
    """Of the optimum, in tolerances."""
    return (latest.optimum - earlier) / (TOLERANCE * latest.reward_size)


def _whole(frontier: Frontier) -> Model:
    return until_ruin(replace(frontier.model, transitions=multiplied_out(frontier.model.transitions)))


def _unfined(frontier: Frontier, lowest: float) -> Model:
    return frontier.ending(lowest) if frontier.model.mdp.objective.episodic else frontier.model


def _confirmed(narrow: _Round, lowest: float) -> Model:
    """The cut, if wider ones agree with it; or the whole model, if its states turn out to end.

    If the wider cut is better by more than the tolerance, it is the one to confirm.
    """
    listing = narrow.frontier.listing
    listing.time_limit = TimeLimit(max(listing.time_limit.seconds, LEAST_PATIENCE))
    wide = _wider(narrow, lowest)
    if _rise(narrow.optimum, wide) > 1 and wide.is_closed(wide.fine):
        narrow, wide = wide, _wider(wide, lowest)
    if listing.rows == listing.found:
        return _whole(Frontier(listing))
    cut = Cut(narrow.frontier.escapes, narrow.fine, narrow.reward_size, wide.plan[:, : narrow.model.size])
    transitions = multiplied_out(narrow.model.transitions)
    return replace(narrow.model, transitions=transitions, is_cut_off=True, cut=cut, good_pairs=narrow.plan[0])


def _wider(narrow: _Round, lowest: float) -> _Round:
    """A cut that is quick to solve comes first.

    Listing then goes on towards `max_states`, and that cut is solved too if it holds a better reward than the
    outer half of the one before.
    """
    listing, scale = narrow.frontier.listing, max(SECONDS_TO_CONFIRM / _seconds(narrow.frontier), 1.5)
    scouting = SECONDS_TO_SCOUT / listing.source.seconds_an_outcome
    _list_on(listing, int(scale * listing.rows), min(scale * listing.outcomes, listing.outcomes + scouting))
    if listing.rows == listing.found:
        return narrow
    wide, rows = _agreeing(narrow, lowest), listing.rows
    record = listing.rates(rows // 2).max()
    if (listing.found - rows) * listing.outcomes / rows * FEW_STEPS < scouting:
        _list_on(listing, ALL, listing.outcomes + scouting)
    if listing.found > listing.rows > rows and listing.rates(rows).max() > record:
        return _agreeing(wide, lowest)
    return wide


def _list_on(listing: Listing, rows: int, outcomes: float) -> None:
    """As far as the limits allow, and the model: its numbers may overflow where no good policy goes."""
    with suppress(OutOfReach):
        listing.breadth_first(rows, outcomes)


def _agreeing(narrow: _Round, lowest: float) -> _Round:
    """The round on all the rows that are listed by now.

    From its far rows, the search begins by heading back, and leaving is fined more than that costs. Otherwise
    the border between heading back and leaving would move one state a round.
    """
    listing, fine = narrow.frontier.listing, narrow.fine
    try:
        frontier = Frontier(listing)
        model = _unfined(frontier, lowest)
        if not model.mdp.objective.episodic:
            model = replace(
                model, good_pairs=frontier.extended(narrow.guide, frontier.fined(model, fine), fine).chosen
            )
            fine = max(fine, FINE * np.ptp(_values(model, average.first_policy(model))))
        wide = _solve(frontier, frontier.fined(model, fine), narrow)
    except OutOfReach:  # Costs may grow past what can be solved, and that is no reason to go there.
        rewards, durations = listing.earnings(narrow.model.size)
        if (rewards > narrow.guide.gain * durations).any():
            raise
        return narrow
    if abs(wide.optimum - narrow.optimum) > AGREEMENT * narrow.reward_size:
        raise OutOfReach(
            f"{listing.mdp.name}'s optimum depends on where its states are cut off: it is "
            f"{narrow.optimum:.6g} on {narrow.model.size:,} states, and {wide.optimum:.6g} on "
            f"{wide.model.size:,}. Bound the state yourself, and set max_states to hold all of it."
        )
    return replace(wide, fine=fine)


def _hope(frontier: Frontier, prizes: Sequence[Array]) -> _Round:
    latest, was_closed = _solve(frontier, frontier.hopeful(np.zeros(1), 0.0), None), False
    while frontier.escapes.any():
        is_cheap, leaves = _seconds(frontier) < CHEAP_SECONDS, latest.leaving > SELDOM * latest.visits.sum()
        lacks_a_prize = any((frontier.model.states != prize).any(axis=1).all() for prize in prizes)
        if not (is_cheap or (leaves and lacks_a_prize)):
            break
        frontier, bonus = latest.widened(GROWTH), BONUS if is_cheap else SMALL_BONUS
        _refuse_a_drift(frontier.model)
        latest = _solve(frontier, frontier.hopeful(latest.guide.values, bonus * latest.step_size), latest)
        is_closed = latest.is_closed(FINE * _span(latest.guide.values, latest))
        if was_closed and is_closed:
            break
        was_closed = is_closed
    return latest


def _be_wary(latest: _Round) -> _Round:
    """Where leaving pays, as by losing a backlog, the policy runs for each new gap. So the fine rises."""
    spreads = SMALL_FINE
    while True:
        frontier, fine = latest.widened(1.0, DOUBT), spreads * latest.step_size
        _refuse_a_drift(frontier.model)
        spreads *= RISE if frontier.model.size < LEAST_GROWTH * latest.model.size else 1
        earlier, model = latest, frontier.hopeful(latest.guide.values, -fine)
        latest = _solve(frontier, model, earlier, roughly=True)
        if latest.is_closed(fine / NEARLY) or spreads > SMALL_FINE * RISE**RISES:
            return latest
        _refuse_a_sprawl(earlier, latest)


def _seconds(frontier: Frontier) -> float:
    periods = max(frontier.model.mdp.objective.horizon / 20, 1)
    return float(periods * frontier.moves.nnz * SECONDS_AN_ENTRY + frontier.model.size * SECONDS_A_ROW)


def _span(values: Array, latest: _Round) -> float:
    return float(np.ptp(values) + np.abs(latest.frontier.model.rewards[latest.plan[0]]).max()) or 1.0


def _solve(frontier: Frontier, model: Model, earlier: _Round | None, roughly: bool = False) -> _Round:
    model = until_ruin(model)
    spend = partial(frontier.listing.time_limit.spend, model.mdp, _seconds(frontier) / USUAL_IMPROVEMENTS)
    if model.mdp.objective.episodic:
        frontier.listing.time_limit.spend(model.mdp, _seconds(frontier))
        returns, plan = episodes.optimise(model)
        visits, guide = episodes.pair_visits(model, map(model.weights_on, plan)), Guide(plan[0], returns, 0.0)
        return _Round(
            frontier, model, float(model.start @ returns), guide, plan, visits, np.zeros(len(visits))
        )
    first = near = None
    if earlier and model.good_pairs is None:
        guide = frontier.extended(earlier.guide, model)
        first, near = guide.chosen, average.Values(np.full(model.size, guide.gain), guide.values)
    if roughly and near and first is not None:
        spend()
        values, chosen = average.partly_optimise(model, first, near, WARY_IMPROVEMENTS)
    else:
        values, chosen = average.optimise(model, first, spend, near)
    weights, gain = model.weights_on(chosen), float(model.start @ values.gain)
    rates, passing = (model.by_pair(part) * weights for part in average.occupancy(model, weights))
    return _Round(
        frontier, model, gain, Guide(chosen, values.differential, gain), chosen[None], rates, passing
    )


def _values(model: Model, chosen: Array) -> Array:
    return solver_for(model).relative_values(model.weights_on(chosen))


def _refuse_a_drift(model: Model) -> None:
    for entry, column in enumerate(model.states.T):
        if len(np.unique(column)) > MOST_VALUES:
            raise OutOfReach(
                f"{model.mdp.name} has too many states to list, and even its best policy reaches over "
                f"{MOST_VALUES:,} values of {model.mdp.entry(entry)}: bound it, or raise max_states."
            )


def _refuse_a_sprawl(earlier: _Round, latest: _Round) -> None:
    """A cut is far from its end if it is nearly all edge, and growth does its policy no good."""
    listing, (before, now) = (
        latest.frontier.listing,
        (item.leaving / item.visits.sum() for item in (earlier, latest)),
    )
    is_all_edge = listing.found > SPRAWL * listing.rows > SPRAWL * FAIR_TRY * listing.source.max_states
    edges = [item.frontier.moves.shape[1] / item.model.size for item in (earlier, latest)]
    is_all_edge &= edges[1] > BARELY_LESS * edges[0]  # Otherwise the states that are found are running out.
    if is_all_edge and now > max(OFTEN, BARELY_LESS * before) and not _rise(earlier.optimum, latest) > 1:
        raise TooLarge(f"{listing.mdp.name}'s states spread in too many directions: make the model smaller.")


def _refuse_a_clock(listing: Listing) -> None:
    """A count that only grows, such as the time, leaves no long run to find in any cut."""
    if listing.mdp.objective.episodic:
        return
    moves, pairs = listing.moves(), listing.pairs_a_row()
    sources = np.repeat(np.repeat(listing.order, pairs), np.diff(moves.indptr))
    for entry, column in enumerate(listing.index.states.T):
        changes = column[moves.indices] - column[sources]
        if changes.min() > 0:
            name = listing.mdp.entry(entry)
            raise OutOfReach(
                f"{listing.mdp.name} has too many states to list, as {name} only grows in those that were "
                "found: remove it, let it wrap sooner, or raise max_states."
            )
