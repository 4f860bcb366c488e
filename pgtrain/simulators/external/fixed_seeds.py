"""Find a simulator that seeds itself. All its copies would be one sample, and its figure that sample's luck.

The sign is a generator that stands in the same place under two seeds. A deterministic model draws from none.
"""

import inspect
import re
import sys
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing, suppress
from itertools import islice, pairwise
from types import CodeType, FrameType
from typing import Any

import numpy as np

from pgtrain.simulators.external.copies import REWARD, SEEN, is_last
from pgtrain.simulators.external.generators import is_generator, is_unused, position
from pgtrain.simulators.external.random_play import RandomActions
from pgtrain.spaces import Spaces

SEEDS_COMPARED = 30
_DRAWS_AT_ONCE = re.compile(
    r"^[^#\n]*\b(default_rng|RandomState)\((?![^()]*(?<!\.)\bseed\b(?!=))[^()]+\)\.\w+\(", re.M
)
"""Nothing holds such a generator, so only the source shows it."""

Play = Callable[[int], tuple[Generator[bytes, None, None], Callable[[], list[Any]]]]
"""From a seed to an episode's reports, and a function that lists the generators that its simulator holds."""


class _WatchedEpisode:
    """`at_start` and `at_end` map each generator's position to whether it had been drawn from.

    Generators in local variables count too, unless they are among the `older` ones.
    """

    def __init__(self, play: Play, seed: int, steps: int, older: Mapping[int, Any]) -> None:
        self.reports, self._code = list[bytes](), set[CodeType]()
        self.locals, self._older = dict[int, Any](), older
        episode, held = play(seed)
        with closing(episode):
            self._advance(episode)
            self.at_start = self._positions(held())
            while len(self.reports) < steps and not is_last(self.reports[-1]):
                self._advance(episode)
            self.at_end = self._positions(held())

    def _advance(self, episode: Generator[bytes, None, None]) -> None:
        profiler = sys.getprofile()
        sys.setprofile(self._note_locals)
        try:
            self.reports.append(next(episode))
        finally:
            sys.setprofile(profiler)

    def _note_locals(self, frame: FrameType, event: str, _: Any) -> None:
        if event == "return" and not str(frame.f_globals.get("__name__")).startswith("pgtrain."):
            self._code.add(frame.f_code)
            self.locals |= {id(item): item for item in frame.f_locals.values() if is_generator(item)}

    def _positions(self, held: list[Any]) -> dict[bytes, bool]:
        own = (item for key, item in self.locals.items() if key not in self._older)
        return {position(item): not is_unused(item) for item in [*held, *own]}

    def draws_at_once(self) -> bool:
        for code in (code for code in self._code if {"default_rng", "RandomState"} & {*code.co_names}):
            with suppress(OSError):  # It has no source.
                if _DRAWS_AT_ONCE.search(inspect.getsource(code)):
                    return True
        return False


def _two_episodes(play: Play, steps: int) -> list[_WatchedEpisode]:
    """Earlier ones show which generators outlive an episode, as the global ones do."""
    older = _WatchedEpisode(play, 0, steps, {}).locals | _WatchedEpisode(play, 1, steps, {}).locals
    return [_WatchedEpisode(play, seed, steps, older) for seed in (0, 1)]


def sets_an_unused_seed(play: Play) -> bool:
    """Whether an episode begins by fixing a seed that it has not yet drawn from, which can be overruled."""
    one, other = (episode.at_start for episode in _two_episodes(play, 1))
    return not all(one[place] for place in one.keys() & other.keys())


def _pays_by_more_than_the_action(reports: list[bytes], spaces: Spaces) -> bool:
    """Whether random play was paid differently for the same action."""
    random_action, rows = RandomActions(spaces), [*map(np.frombuffer, reports)]
    paid = {(random_action(row).tobytes(), after[REWARD]) for row, after in pairwise(rows)}
    return len(paid) > len(dict(paid))


def draws_from_a_fixed_seed(play: Play, steps: int, spaces: Spaces) -> bool:
    """A fixed seed may draw a map or a parameter, so long as the episode's own seed decides the rewards."""
    one, other = _two_episodes(play, steps)
    moved = one.at_start.keys() - one.at_end.keys()
    if moved & other.at_start.keys():
        return True
    is_drawn = any(one.at_end[place] for place in one.at_end.keys() & other.at_end.keys())
    if not (is_drawn or one.draws_at_once()):
        return False
    columns = slice(None)
    if one.reports != other.reports:  # The seed may decide no more than a sensor's noise.
        columns = slice(SEEN)
        if not _pays_by_more_than_the_action(one.reports, spaces):
            return False
    elif any(one.at_end[place] for place in one.at_end.keys() - one.at_start.keys() - other.at_end.keys()):
        return False  # It draws from the seed too, for events that are rare.

    def outcomes(reports: Iterable[bytes]) -> list[bytes]:
        return [np.frombuffer(report)[columns].tobytes() for report in reports]

    for seed in range(1, SEEDS_COMPARED):
        with closing(play(seed)[0]) as episode:
            if outcomes(islice(episode, steps)) != outcomes(one.reports):
                return False
    return True
