"""Find out, by a few short episodes, whether copies are independent and whether episodes are."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise, takewhile
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.gym import layers
from pgtrain.gym.copies import CopyPool, EnvCopy, Handling, SingleCopy, new_copy
from pgtrain.simulators.external import fixed_seeds, pace
from pgtrain.simulators.external.attributes import plain_values
from pgtrain.simulators.external.copies import is_last
from pgtrain.simulators.external.global_streams import private_streams
from pgtrain.simulators.external.random_play import random_play
from pgtrain.spaces import Spaces

log = logging.getLogger(__name__)
STEPS, WHOLE_EPISODE, OTHER_SEEDS = 100, 1000, 30
SCORED_EPISODES = 100
"""A score plays this many in a row, so it covers a cycle of scenarios that is no longer."""
LATER_STEPS, RESET_DOUBLINGS, LATER_SECONDS, FAR_ON = 20_000, 13, 3.0, 100_003
"""How far to look for an effect of what outlives an episode."""
Episode = tuple[bytes, ...]


class GymDryRun:
    """`make` gives copies like `first`, and is None if there can be none.

    Attributes:
        copies: those for paths to step.
        in_a_row: whether a score must play its episodes one after another, on one copy.
        step_seconds: a step's cost.
    """

    def __init__(
        self,
        first: Any,
        make: Callable[[], Any] | None,
        borrowed: bool,
        handling: Handling,
        spaces: Spaces,
        name: str,
    ) -> None:
        self._make, self._handling, self._spaces, self._name = make, handling, spaces, name
        self._opened: list[Any] = []
        try:
            self._run(first, borrowed)
        finally:
            for made in self._opened:
                made.close()

    def _run(self, made: Any, borrowed: bool) -> None:
        if not self._handling.is_stock:
            self._check_seeding(made)
        first = EnvCopy(made, self._handling)
        second = self._fresh(1) if self._make else None
        are_built_alike = not second or _parameters(made) == _parameters(second.made)
        with pace.LineMeter() as meter:
            played = self._play(first)
        repeats, memory = self._replayed(first, played)
        timed = islice(self._episode(first, 0), min(len(played), pace.TIMED_STEPS) * (repeats and not memory))
        self.step_seconds = pace.step_seconds(meter.lines / (len(played) or 1), timed)

        alike = second is not None and self._play(second) == played
        if second and repeats and ((borrowed and not alike) or self._play(first, beside=second) != played):
            second = None
        self.in_a_row = bool(memory or not repeats or not second)
        if not (second and self._make):
            self._warn("it has no independent copies, so paths take turns on one. Train with algo.paths=1.")
            self.copies: CopyPool | SingleCopy = SingleCopy(first, repeats, owned=not borrowed)
            return
        if not borrowed:
            self._opened.append(made)
        if self.in_a_row:
            cause = (
                f"{memory} carries over from one episode to the next"
                if memory
                else "one seed gives two different episodes"
            )
            self._check_memory(cause, played if alike else None, are_built_alike)
        elif not alike:
            self._warn("its copies differ, so figures are a mean over them. Fix the seed that builds it.")
        self.copies = CopyPool(self._make, self._handling, reuse=alike and not self.in_a_row)

    def _warn(self, note: str) -> None:
        log.warning("warning: in %s, %s", self._name, note)

    def _fresh(self, seed: int = 0) -> EnvCopy:
        assert self._make
        self._opened.append(new_copy(self._make, seed))
        return EnvCopy(self._opened[-1], self._handling)

    def _episode(self, copy: EnvCopy, seed: int) -> Generator[bytes, None, None]:
        return random_play(SingleCopy(copy), self._spaces, 0, seed)

    def _play(self, copy: EnvCopy, beside: EnvCopy | None = None) -> Episode:
        """The start of one episode, with another copy playing between its steps. An error ends it."""
        seen, other = [], self._episode(beside, 1) if beside else iter(())
        with suppress(Exception):  # The check before a run reports it, with its line.
            for report in islice(self._episode(copy, 0), STEPS):
                seen.append(report)
                next(other, None)
        return tuple(seen)

    def _replayed(self, copy: EnvCopy, played: Episode) -> tuple[bool, str | None]:
        """Whether it repeats the episode that it has just played, and any attribute that outlives one."""
        before, repeats = _counters(copy.made), self._play(copy) == played
        memory = next((key for key, value in _counters(copy.made).items() if before.get(key) != value), None)
        self._play_others(copy)
        return repeats and self._play(copy) == played, memory

    def _play_others(self, copy: EnvCopy, steps: int = STEPS) -> None:
        """Episodes of other seeds. A running maximum, for one, moves only with what it has not yet seen.

        One is played out, since some effects come only with an episode's end.
        """
        deadline = time.monotonic() + LATER_SECONDS
        whole = islice(self._episode(copy, 1), 0 if self._handling.is_stock else WHOLE_EPISODE)
        episodes = (islice(self._episode(copy, 1 + seed), STEPS) for seed in range(OTHER_SEEDS))
        with suppress(Exception):  # As in `_play`.
            deque(takewhile(lambda _: time.monotonic() < deadline, whole), 0)
            deque(islice(chain.from_iterable(episodes), steps), 0)

    def _check_seeding(self, made: Any) -> None:
        """Two new copies are compared, since a count of episodes may be part of a fixed seed."""
        pair = [self._fresh(seed) if self._make else EnvCopy(made, self._handling) for seed in (0, 1)]
        one, other = (copy.generators() for copy in pair)
        shared = frozenset(path for path in one if one[path] is other.get(path) and self._make)
        self._handling = replace(self._handling, shared_generators=shared)
        pair = [EnvCopy(copy.made, self._handling) for copy in pair]

        def play(seed: int) -> tuple[Generator[bytes, None, None], Callable[[], list[Any]]]:
            copy = pair[seed % 2]
            copy.handling = self._handling
            return self._episode(copy, seed), lambda: [*copy.streams.snapshot(), *copy.generators().values()]

        is_fixed = False
        with suppress(Exception):  # As in `_play`.
            self._handling = replace(self._handling, overrules_seeds=fixed_seeds.sets_an_unused_seed(play))
            is_fixed = fixed_seeds.draws_from_a_fixed_seed(play, STEPS, self._spaces)
        if is_fixed:
            raise InputError(
                f"{self._name} draws from a fixed seed, so all its episodes would be one sample: pass on the "
                "seed that reset is given, as in super().reset(seed=seed), and draw from self.np_random. "
                "What is meant to be the same in every episode belongs in __init__."
            )

    def _check_memory(self, cause: str, played: Episode | None, are_built_alike: bool) -> None:
        """`played` is how every new copy begins, if all begin alike. If not, a generator has no seed."""
        if played is None and not are_built_alike:
            raise InputError(
                f"In {self._name}, {cause}, and each copy is built differently, so a figure would be one "
                "copy's: let reset(seed) decide the whole episode, and fix the seed that builds it."
            )
        if played is not None and self._depends_on_history(played) and not self._is_a_short_cycle():
            raise InputError(
                f"In {self._name}, {cause}, and later episodes differ from those that a score plays: let "
                "reset(seed) decide the whole episode. Draw a scenario from self.np_random, and remove any "
                "wrapper with running statistics, as pgtrain standardises inputs itself."
            )
        self._warn(
            f"{cause}, so it seems to keep state or to draw numbers that its seed does not fix. Let "
            "reset(seed) decide the whole episode. Figures are for episodes played in a row on one new copy."
        )

    def _depends_on_history(self, played: Episode) -> bool:
        copy, deadline = self._fresh(), time.monotonic() + LATER_SECONDS
        self._play_others(copy)
        for _ in range(LATER_STEPS // max(len(played), 1)):
            if self._play(copy) != played:
                return True
            if time.monotonic() > deadline:
                break
        return any(later != played for later in self._much_later(copy))

    def _is_a_short_cycle(self) -> bool:
        copy = self._fresh()
        self._play(copy)  # The first may be unlike any other, as when a stock is carried over.
        scored = {self._play(copy) for _ in range(SCORED_EPISODES)}
        self._play_others(copy, LATER_STEPS)
        self._play(copy)
        following = {self._play(copy) for _ in range(SCORED_EPISODES)}
        return scored == following and scored.issuperset(self._much_later(copy))

    def _much_later(self, copy: EnvCopy) -> Iterator[Episode]:
        """Episodes ever further apart. Those between are only begun.

        Before the last, each number that has grown with all of them is moved far on, as a long run would.
        """
        deadline, numbers = time.monotonic() + LATER_SECONDS, []
        for doubling in range(RESET_DOUBLINGS):
            with suppress(Exception), private_streams(0):  # It may run out of scenarios.
                for _ in range(2**doubling):
                    copy.made.reset()
            yield self._play(copy)
            numbers.append(_numbers(copy.made))
            if time.monotonic() > deadline:
                return
        for key, value in numbers[-1].items():
            if all(one.get(key, math.inf) < other.get(key, 0) for one, other in pairwise(numbers)):
                setattr([*layers.layers_of(copy.made)][key[0]], key[1], value * FAR_ON)
        episode = self._play(copy)  # It may fail, as where the number is an index into a log.
        if len(episode) == STEPS or any(map(is_last, episode[-1:])):
            yield episode


def _numbers(made: Any) -> dict[tuple[int, str], Any]:
    """By the layer's place, and the name."""
    return {
        (place, name): value
        for place, layer in enumerate(layers.layers_of(made))
        for name, value in vars(layer).items()
        if isinstance(value, int | float | np.int64)
    }


def _parameters(made: Any) -> dict[str, object]:
    return {path: value for path, value in plain_values(vars(made)).items() if "np_random" not in path}


def _counters(made: Any) -> dict[str, object]:
    """Numbers, arrays and lengths in the user's own layers. One may matter only after many episodes."""
    return {
        f"{type(layer).__name__}.{name}": (
            len(value) if isinstance(value, list | dict | set | deque) else np.asarray(value).tobytes()
        )
        for layer in layers.layers_of(made)
        if not layers.is_gymnasiums(type(layer))
        for name, value in {**vars(type(layer)), **vars(layer)}.items()
        if isinstance(value, int | float | np.number | list | dict | set | deque)
        or (isinstance(value, np.ndarray) and value.dtype != object)
    }
