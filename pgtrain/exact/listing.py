"""The part of a model that has been listed so far, which grows within limits of size and work."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pgtrain.abilities import DefiesListing, ListsStarts, provides
from pgtrain.compiler.errors import CannotCompile
from pgtrain.compiler.kernels import bind, seconds_compiling
from pgtrain.core.checks import InputError
from pgtrain.env import Array, lists_events
from pgtrain.exact import expansion
from pgtrain.exact.expansion import ENTRIES, MOST_OUTCOMES, OUTCOMES, PAIRS, ROWS
from pgtrain.exact.lazy_uniform import define_compiled_operators
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.rehearsal import Rehearsal, naming_the_cause, random_starts, rehearse, replaying_stepper
from pgtrain.exact.replay import Replay
from pgtrain.exact.state_index import StateIndex
from pgtrain.rollout.cost import COMPILED_LINE, PYTHON_LINE
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper

TRANSITIONS_PER_STATE = 100
NUMBERS_PER_STATE = 50
"""A wider state counts as several against `max_states`, so that the limit bounds memory too."""
MOST_TRANSITIONS = 1_000_000_000
LINES_TO_RECORD, LINES_AN_ENTRY = 20, 2
"""What it costs to note an outcome, and to copy, hash and compare each entry of a wide state."""
MOST_TAIL_STAKE = 1e-4
"""How far merged tails may move a pair's mean reward, as a share of the usual reward."""
OVERRUN = 4
"""Work is counted, so that results do not vary.

The clock stops only what takes this many times its estimate.
"""
ALL = 2**62


class TooLarge(OutOfReach):
    """The model has more states or transitions than are allowed."""


class TooSlow(OutOfReach):
    """The work would take longer than is allowed."""


def _now() -> float:
    return time.monotonic() - seconds_compiling()


@dataclass
class TimeLimit:
    """Seconds of work, as estimated for a laptop."""

    seconds: float = math.inf
    spent: float = 0.0
    began: float = field(default_factory=_now)

    def spend(self, mdp: MDP, seconds: float) -> None:
        self.spent += seconds
        self.check(mdp)

    def check(self, mdp: MDP, foreseen: float = 0.0) -> None:
        if self.spent + foreseen > self.seconds or _now() - self.began > OVERRUN * self.seconds:
            mend = "pgtrain solve waits longer" if self.seconds < 100 else "make the model smaller"
            raise TooSlow(f"{mdp.name}'s exact model would take over {self.seconds:g} s to find: {mend}.")


def _candidates_at_the_start(mdp: MDP) -> float:
    stepper = EnvStepper(mdp)
    with mdp.blaming(), np.errstate(over="ignore"):
        stepper.restart()
        stepper.fill_mask()
        return stepper.limits.count(stepper.observe(), stepper.mask)


class Source:
    """Where a model's outcomes come from: its events, or replays of its step."""

    def __init__(self, mdp: MDP, max_states: int, start: Array | None) -> None:
        if mdp.spaces.bounds or any(part.dtype == "float64" for part in mdp.spaces.actions.values()):
            raise OutOfReach("Real actions cannot be listed, so this environment has no exact model.")
        if mdp.scenarios:
            raise OutOfReach("A model with scenarios is scored on its rows, so it has no exact model.")
        if mdp.batch or not mdp.can_branch:
            raise OutOfReach(
                "This environment's states and actions cannot be listed, so it has no exact model."
            )
        if provides(mdp.env, DefiesListing) and (reason := mdp.env.why_not_listable()):
            raise OutOfReach(reason)
        self.mdp, self._start, self.compiled = mdp, start, True
        spaces, room = mdp.spaces, max(max_states, 100_000)
        width = max(len(mdp.start), spaces.observation_size, spaces.heads * spaces.choices // 8)
        self.max_states = min(max_states, mdp.thinned(max(room * NUMBERS_PER_STATE // width, 1), 500))
        self.max_entries = min(room * TRANSITIONS_PER_STATE, MOST_TRANSITIONS)
        if mdp.spaces.actions and not _candidates_at_the_start(mdp) <= self.max_entries:
            raise TooLarge(f"{mdp.name} has too many actions to list: make the model smaller.")
        self.outcomes = expansion.Events(mdp.env.events) if lists_events(mdp.env) else expansion.Draws()

    @cached_property
    def rehearsal(self) -> Rehearsal:
        return rehearse(self.mdp) if self.replays else Rehearsal(10, 10, 0)

    @cached_property
    def stepper(self) -> EnvStepper:
        return replaying_stepper(self.mdp, Replay()) if self.replays else EnvStepper(self.mdp)

    @property
    def replays(self) -> bool:
        return isinstance(self.outcomes, expansion.Draws)

    @property
    def seconds_an_outcome(self) -> float:
        recording = max(LINES_TO_RECORD, LINES_AN_ENTRY * len(self.mdp.start))
        if self.compiled:
            return (self.rehearsal.compiled_lines + recording) * COMPILED_LINE
        return (self.rehearsal.lines + recording) * PYTHON_LINE

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        mdp, env = self.mdp, self.mdp.env
        if self._start is None and provides(env, ListsStarts):
            return env.starts()
        if self._start is None and mdp.random_start:
            return random_starts(mdp)
        return (mdp.start if self._start is None else self._start)[None], np.ones(1)

    def kernel(self, index: StateIndex, tables: expansion.Tables) -> Callable[..., Any]:
        objects = self.stepper, index, tables, self.outcomes
        define_compiled_operators()
        try:
            return bind(expansion.expand, *objects, compiled=self.compiled)
        except CannotCompile:
            self.compiled = False
            return bind(expansion.expand, *objects, compiled=False)


class Listing:
    """States are numbered as they are found, and get a row when they are expanded."""

    def __init__(self, source: Source, time_limit: TimeLimit) -> None:
        self.source, self.mdp, self.time_limit = source, source.mdp, time_limit
        time_limit.check(self.mdp, source.rehearsal.outcomes * source.seconds_an_outcome)
        self.index = StateIndex(self.mdp.start)
        self._tables = expansion.Tables(self.mdp.spaces, self.mdp.kpis.size)
        firsts, chances = source.starts
        self.index.make_room(len(firsts))
        self.start = np.bincount([self.index.find_or_add(state) for state in firsts], chances)
        self._make_room(1, 0)

    @property
    def rows(self) -> int:
        return int(self._tables.counts[ROWS])

    @property
    def found(self) -> int:
        return int(self.index.count[0])

    @property
    def outcomes(self) -> int:
        return int(self._tables.counts[OUTCOMES])

    @property
    def order(self) -> Array:
        """The number of each row's state."""
        return self._tables.order[: self.rows]

    def _make_room(self, pairs: float, entries: int) -> None:
        self.index.make_room(self.found + 1, self.source.max_states + 1)
        self._tables.make_room(len(self.index.states), pairs, entries)
        self._kernel = self.source.kernel(self.index, self._tables)

    def breadth_first(self, rows: int = ALL, outcomes: float = ALL) -> None:
        """Go on until every state has a row, or one of these counts is reached."""
        while self.rows < min(rows, self.found) and self.outcomes < int(outcomes):
            if rows == outcomes == ALL and self.rows:  # Each state that was found will cost about the same.
                foreseen = (self.found - self.rows) * self.outcomes / self.rows
                self.time_limit.check(self.mdp, foreseen * self.source.seconds_an_outcome)
            self._run(rows, int(outcomes), listed=False)

    def expand(self, numbers: Any) -> None:
        end = self.rows + len(numbers)
        self._tables.order[self.rows : end] = numbers
        while self.rows < end:
            self._run(end, ALL, listed=True)

    def _run(self, rows: int, pause_at: int, listed: bool) -> None:
        """A short spell of the kernel."""
        source, time_limit, counts, before = self.source, self.time_limit, self._tables.counts, self.outcomes
        counts[MOST_OUTCOMES] = before + min(
            (time_limit.seconds - time_limit.spent) / source.seconds_an_outcome, ALL
        )
        spell = min(0.05 / source.seconds_an_outcome, ALL if source.compiled else before)
        try:
            pairs = self._call(rows, min(before + int(spell) + 1, pause_at), listed)
        finally:  # Drop a row that is unfinished.
            entries, counts[PAIRS] = counts[ENTRIES], self._tables.first_pair[self.rows]
            counts[ENTRIES] = self._tables.first_entry[counts[PAIRS]]
        time_limit.spent += (self.outcomes - before) * source.seconds_an_outcome
        if self.found > source.max_states or entries + pairs > source.max_entries:
            raise TooLarge(
                f"{self.mdp.name} has over {source.max_states:,} states or {source.max_entries:,} "
                "transitions: make the model smaller, or raise max_states."
            )
        if self._tables.restarts[0] and self.mdp.random_start:
            raise OutOfReach(f"{self.mdp.name} restarts at random, so exact answers need it to be episodic.")
        if pairs:
            self._make_room(pairs, entries)
        time_limit.check(self.mdp)

    def _call(self, *arguments: Any) -> float:
        with naming_the_cause(self.mdp, self._where), np.errstate(all="ignore"):
            return float(self._kernel(*arguments))

    def _where(self) -> Array:
        state: Array = self.index.states[self._tables.order[self.rows]]
        return state

    def way_to_the_best_reward(self) -> Array:
        """The states by which the best of the pairs so far was found, from a first state on."""
        tables, way = self._tables, list[Array]()
        rates = self.rates(0)
        if not len(rates):
            return np.array(way)
        pair = rates.argmax()
        newest = np.maximum.accumulate(tables.targets[: tables.counts[ENTRIES]])
        first_pair, first_entry = tables.first_pair[: self.rows + 1], tables.first_entry[: len(rates) + 1]
        while True:
            number = tables.order[first_pair.searchsorted(np.int32(pair), "right") - 1]
            way.append(self.index.states[number])
            if number < len(self.start):
                return np.array(way[::-1])
            pair = first_entry.searchsorted(np.int32(newest.searchsorted(number)), "right") - 1

    def follow(self, way: Array) -> None:
        """Give each of these states a row. Each must be a successor of the one before."""
        for state in way:
            if not self._tables.has_row[number := self.index.find_or_add(state)]:
                self.expand([number])

    def pairs_a_row(self, first_row: int = 0) -> Array:
        return np.diff(self._tables.first_pair[first_row : self.rows + 1])

    def earnings(self, first_row: int) -> tuple[Array, Array]:
        """The mean reward and duration of each pair from this row on."""
        pairs = slice(*self._tables.first_pair[[first_row, self.rows]])
        return self._tables.rewards[pairs], self._tables.durations[pairs]

    def rates(self, first_row: int) -> Array:
        """The reward of each pair from this row on: per unit time, unless there are episodes."""
        rewards, durations = self.earnings(first_row)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.mdp.objective.of(rewards, durations), nan=-np.inf)

    def moves(self, first_row: int = 0) -> sparse.csr_array:
        """The pairs from this row on, by the numbers of the next states."""
        tables = self._tables
        ends = tables.first_entry[tables.first_pair[first_row] : tables.first_pair[self.rows] + 1]
        entries = slice(ends[0], ends[-1])
        moves = sparse.csr_array((len(ends) - 1, self.found))  # Given the arrays, it would copy them.
        moves.data, moves.indices, moves.indptr = (
            tables.chances[entries],
            tables.targets[entries],
            ends - ends[0],
        )
        return moves

    def model(self, transitions: sparse.csr_array | None = None) -> Model:
        """Of the rows so far.

        Unless they are all the states, in order, `transitions` must be given by row.
        """
        tables, (rows, pairs) = self._tables, self._tables.counts[[ROWS, PAIRS]]
        model = Model(
            mdp=self.mdp,
            states=self.index.states[self.order],
            observations=tables.observations[:rows],
            masks=tables.masks[:rows],
            regenerates=tables.flags[:rows, 0],
            truncates=tables.flags[:rows, 1],
            start=np.pad(self.start, (0, rows - len(self.start))),
            first_pair=tables.first_pair[: rows + 1],
            actions=tables.actions[:pairs],
            rewards=tables.rewards[:pairs],
            durations=tables.durations[:pairs],
            random_rewards=bool(tables.random_rewards[0]),
            endings=tables.endings[:pairs],
            kpis=tables.kpis[:pairs],
            transitions=self.moves() if transitions is None else transitions,
            tail_mass=float(tables.tail_mass[0]),
        )
        for pair in np.flatnonzero(~np.isfinite(model.rewards + model.durations))[:1]:
            fault = "a negative weight, no positive one, or a reward that is not finite: fix weigh or apply"
            if self.source.replays:
                fault = "a reward or a duration that is not finite: fix step"
            raise (OutOfReach if self.source.replays else InputError)(
                f"In state {model.states[model.owner[pair]].tolist()}, action {model.actions[pair].tolist()} "
                f"has {fault}."
            )
        stake, sizes = tables.tail_stake[0], np.abs(model.rewards[model.rewards != 0])
        if stake and len(sizes) and stake > MOST_TAIL_STAKE * np.median(sizes):
            raise OutOfReach(
                f"{self.mdp.name}'s rewards are so large in the far tails of its draws that merging those "
                "would change them: draw such a rare event by itself, as in rng.random() < chance."
            )
        if transitions is None:
            model.transitions.sum_duplicates()
        return model
