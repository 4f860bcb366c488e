"""Find a model's exact form: all the states that it can reach or, if they never end, a faithful cut."""

import heapq
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pgtrain.abilities import Unbounded, ValidatesStates, provides
from pgtrain.env import Array, Env
from pgtrain.exact.cutting import cut_off
from pgtrain.exact.expansion import Tables
from pgtrain.exact.listing import Listing, Source, TimeLimit, TooLarge, TooSlow
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.ruin import until_ruin
from pgtrain.exact.state_index import StateIndex
from pgtrain.exact.sweeps import Sweeps
from pgtrain.rollout.stability import HUGE, distance
from pgtrain.simulators.mdp import MDP, describe

MAX_STATES = 2_000_000
LONGEST_SECONDS = 1200.0
"""The limit on the work, for a command that has nothing else to give."""
UNCERTAIN_SHARE = 0.2
"""Of the time allowed, for a listing in which new states keep turning up. It may come to nothing."""
FIRST_LOOK_SECONDS = 0.1
FEWEST_CLIMBS, MOST_CLIMBS, MOST_CLIMBED_TO, FAR = 40, 5000, 50_000, 200
MOST_ENTRIES_PUSHED = 16


class Enumeration:
    """The search for one model's exact form.

    Each method raises `OutOfReach`, and may be asked again with more time.

    Args:
        max_states: the most states to find.
        start: in place of the model's own first states.
    """

    def __init__(self, env: Env | MDP, max_states: int = MAX_STATES, start: Array | None = None) -> None:
        self.mdp, self._max_states, self._start = describe(env), max_states, start
        self._listing: Listing | None = None
        self._endless_entry: int | None = None
        self._all_found, self._overflowed, self._ways = False, False, list[Array]()

    @cached_property
    def _source(self) -> Source:
        mdp, env = self.mdp, self.mdp.env
        finite = env.cut_off(self._max_states) if provides(env, Unbounded) else env
        if finite is None:
            raise OutOfReach(
                f"{mdp.name} is infinite, and a faithful cut would have over {self._max_states:,} states: "
                "cut it yourself with its max_ keys, or raise max_states."
            )
        if self._start is not None and provides(finite, ValidatesStates) and not finite.holds(self._start):
            raise OutOfReach(f"The state {self._start.tolist()} lies beyond the cut.")
        return Source(mdp if finite is env else describe(finite), self._max_states, self._start)

    def compile(self) -> None:
        """Fill the cache with the loops that listing and solving will need. It takes no step of the model."""
        mdp = self._source.mdp
        self._source.kernel(index := StateIndex(mdp.start), Tables(mdp.spaces, mdp.kpis.size))
        index.make_room(2)
        Sweeps(sparse.eye_array(1, format="csr"))

    def _look_for_an_end(self, listing: Listing) -> None:
        """A first look finds all the states of most finite models. Otherwise see if an entry has no bound."""
        outcomes = FIRST_LOOK_SECONDS / listing.source.seconds_an_outcome
        with suppress(TooLarge):
            listing.breadth_first(outcomes=outcomes)
            found = listing.found
            listing.breadth_first(outcomes=max(2 * outcomes, listing.outcomes + 1))
            self._all_found = listing.found == found
        if not self._all_found and listing.rows:  # If even the first state was too much, so is any cut.
            climber = Listing(listing.source, listing.time_limit)
            self._endless_entry = _climb(climber, outcomes)
            self._ways = [climber.way_to_the_best_reward()]

    def as_given(self, seconds: float = LONGEST_SECONDS, uncertain_seconds: float = LONGEST_SECONDS) -> Model:
        """Every state of the model, or of the cut that the model itself gives.

        Replays get so many seconds, or the fewer `uncertain_seconds` while new states keep turning up.
        """
        source = self._source
        if self._listing is None:
            self._listing = Listing(source, TimeLimit(seconds) if source.replays else TimeLimit())
            if not provides(self.mdp.env, Unbounded):
                self._look_for_an_end(self._listing)
        if self._endless_entry is not None:
            name = self.mdp.entry(self._endless_entry)
            raise TooLarge(f"{self.mdp.name} has many states, and no bound on {name} was found.")
        try:
            return self._whole(seconds if self._all_found else min(seconds, uncertain_seconds))
        except TooLarge:
            if not provides(self.mdp.env, Unbounded):
                self._endless_entry, self._overflowed = _still_growing(self._listing), True
            raise

    def _whole(self, seconds: float) -> Model:
        assert self._listing is not None
        if self._source.replays or self._endless_entry is not None:
            self._listing.time_limit = TimeLimit(seconds)
        self._listing.breadth_first()
        return until_ruin(replace(self._listing.model(), is_cut_off=self._source.mdp is not self.mdp))

    def finite(self, seconds: float = LONGEST_SECONDS, roomy: bool = True) -> Model:
        """The same or, if the states never end, a cut around those that good policies visit.

        A cut that is not `roomy` is quicker to find, and only the optimal policy need keep within it.
        """
        try:
            return self.as_given(seconds, UNCERTAIN_SHARE * seconds)
        except TooLarge:
            if self._endless_entry is None:
                raise
        try:
            ways = (
                [self._listing.way_to_the_best_reward(), *self._ways] if self._listing and self._ways else []
            )
            limit, entries = TimeLimit(seconds), range(min(len(self.mdp.start), MOST_ENTRIES_PUSHED))
            prizes = [_best_along(Listing(self._source, limit), entry) for entry in entries]
            return cut_off(Listing(self._source, limit), ways, roomy, prizes)
        except OutOfReach as error:
            with suppress(OutOfReach):  # What looked endless may only be long, as the hours of a year are.
                if not (self._overflowed or isinstance(error, TooSlow)):
                    return self._whole(UNCERTAIN_SHARE * seconds)
            if not isinstance(error, TooLarge):
                raise
            raise TooLarge(
                f"{self.mdp.name} has too many states to list, and even a faithful cut has over "
                f"{self._source.max_states:,} states or {self._source.max_entries:,} transitions: bound "
                f"{self.mdp.entry(self._endless_entry)}, or raise max_states."
            ) from error


def enumerate_model(env: Env | MDP, max_states: int = MAX_STATES, start: Array | None = None) -> Model:
    """Every reachable state, breadth first, or `OutOfReach` as soon as they are seen to be too many."""
    listing = Listing(Source(describe(env), max_states, start), TimeLimit())
    listing.breadth_first()
    return listing.model()


def finite_model(env: Env | MDP, max_states: int, start: Array | None = None, roomy: bool = True) -> Model:
    """The exact model of the environment or, if that is infinite, of a version that is cut off."""
    return Enumeration(env, max_states, start).finite(roomy=roomy)


def _still_growing(listing: Listing) -> int | None:
    """An entry that has gone far, and set its record among the last states to be found."""
    states = listing.index.states[: listing.found]
    apart = distance(states[:: max(len(states) // 50_000, states.size // 1_000_000) + 1], states[0])
    reach = apart.max(axis=0) * (apart.argmax(axis=0) > 0.9 * len(apart))
    return int(reach.argmax()) if reach.max() >= FAR else None


def _best_along(listing: Listing, entry: int) -> Array:
    """The state with the best reward that pushing one entry meets, as where a project is complete."""
    number, origin = 0, listing.index.states[0].copy()
    most_outcomes = (
        FIRST_LOOK_SECONDS / listing.source.seconds_an_outcome / min(len(origin), MOST_ENTRIES_PUSHED)
    )
    with suppress(TooLarge):
        while listing.rows < FAR and listing.outcomes < most_outcomes:
            found, reached = listing.found, distance(listing.index.states[number], origin)[entry]
            listing.expand([number])
            apart = distance(listing.index.states[found : listing.found], origin)
            if not (apart[:, entry] > reached).any():
                break
            number = found + np.lexsort([apart.sum(axis=1), -apart[:, entry]])[0]
    return np.array([origin, *listing.way_to_the_best_reward()][-1])


def _climb(listing: Listing, outcomes: float) -> int | None:
    """Keep expanding the state that is farthest from the start. In a bounded model the record soon stands."""
    origin, waiting, records = listing.index.states[0].copy(), [(0.0, 0)], [0.0]
    farthest = np.zeros(len(origin))
    try:
        while waiting and len(records) < MOST_CLIMBS and records[-1] < HUGE / 1e3:
            if len(records) > FEWEST_CLIMBS and (
                listing.outcomes > outcomes or listing.found > MOST_CLIMBED_TO
            ):
                break
            found = listing.found
            listing.expand([heapq.heappop(waiting)[1]])
            apart = distance(listing.index.states[found : listing.found], origin)
            totals = apart.sum(axis=1)
            for new in totals.argsort()[-8:].tolist():
                heapq.heappush(waiting, (-totals[new], found + new))
            farthest = np.maximum(farthest, apart.max(axis=0, initial=0))
            records.append(totals.max(initial=records[-1]))
    except TooLarge:
        pass
    half, late = records[len(records) // 2], records[len(records) * 7 // 8]
    is_rising = waiting and len(records) > 8 and records[-1] > max(1.3 * half, late)
    return int(farthest.argmax()) if is_rising or records[-1] >= HUGE / 1e3 else None
