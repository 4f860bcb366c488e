"""Find out, by a few short episodes, whether copies are independent and whether episodes are."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pgtrain.external import pace
from pgtrain.gym import layers
from pgtrain.gym.copies import Copy, Pool, Turns
from pgtrain.spaces import layout

log = logging.getLogger(__name__)
TRIAL_STEPS = 100


def _episode(copy: Copy, seed: int) -> Iterator[bytes]:
    """What each step of random play gives. The seed fixes the actions too."""
    generator, form = np.random.default_rng(seed), copy.forms.actions
    report = copy.reset(seed)
    while True:
        yield np.append(report.observation, report[2:]).tobytes()
        if report.terminated or report.truncated:
            return
        if "counts" in form:
            mask = layout.real_choices(form) if report.mask is None else report.mask
            action = np.array([generator.choice(np.flatnonzero(row)) for row in mask])
        else:
            space = copy.made.action_space
            action = generator.normal(size=space.shape).clip(space.low, space.high).ravel()
        report = copy.step(action)


def _play(copy: Copy, beside: Copy | None = None) -> list[bytes]:
    """The start of one episode, with another copy playing between its steps. An error ends it."""
    seen, other = [], _episode(beside, 1) if beside else iter(())
    with suppress(Exception):  # The check before a run reports it, with its line.
        for step in islice(_episode(copy, 0), TRIAL_STEPS):
            seen.append(step)
            next(other, None)
    return seen


def _counters(copy: Copy) -> dict[str, object]:
    """Numbers, arrays and lengths in the user's own layers. One may matter only after many episodes."""
    return {
        f"{type(layer).__name__}.{name}": (
            len(value) if isinstance(value, list | dict | set | deque) else np.asarray(value).tobytes()
        )
        for layer in layers.layers_of(copy.made)
        if not layers.is_gymnasiums(type(layer))
        for name, value in {**vars(type(layer)), **vars(layer)}.items()
        if isinstance(value, int | float | np.number | list | dict | set | deque)
        or (isinstance(value, np.ndarray) and value.dtype != object)
    }


def _memory(copy: Copy, played: list[bytes]) -> tuple[bool, str | None]:
    """Whether it repeats an episode that it has just played, and any sign that it keeps state."""
    before, repeats = _counters(copy), _play(copy) == played
    if changed := [name for name, value in _counters(copy).items() if before.get(name) != value]:
        return repeats, f"{changed[0]} carries over from one episode to the next"
    return repeats, None if repeats else "one seed gives two different episodes"


def _snapshot(made: Any) -> Callable[[], Any] | None:
    """What makes copies of an instance as it is now, if it can be copied."""
    with suppress(Exception):
        return partial(deepcopy, deepcopy(made))
    return None


def copies_of(first: Copy, make: Callable[[], Any], name: str) -> tuple[Pool | Turns, bool, float]:
    """The copies for paths to step, whether a score must play its episodes in a row, and a step's cost."""
    again: Callable[[], Any] | None = make
    made = None
    with suppress(Exception):
        made = make()
    borrowed = made is not None and layers.layers_of(made)[-1] is layers.layers_of(first.made)[-1]
    if borrowed:
        again = _snapshot(first.made)
        made = again() if again else None
    second = None if made is None else Copy(made, first.forms)

    with pace.LineMeter() as meter:
        played = _play(first)
    repeats, memory = _memory(first, played)
    timed = islice(_episode(first, 0), min(len(played), pace.TIMED_STEPS) * (repeats and not memory))
    seconds = pace.step_seconds(meter.lines / (len(played) or 1), timed)
    alike = second is None or not (repeats or borrowed) or _play(second) == played
    if second and ((borrowed and not alike) or (repeats and _play(first, second) != played)):
        with suppress(Exception):
            second.made.close()
        second = None
    notes = layers.normalisers(first.made)
    in_a_row = bool(memory or notes)
    if memory and not notes:
        notes.append(
            f"{memory}, so it seems to keep state or to draw numbers that its seed does not fix. "
            "Let reset(seed) decide the whole episode."
        )
    if in_a_row:
        notes[-1] += f" Figures are for episodes played in a row on one {'new ' * bool(second)}copy."
    if second and repeats and not alike:
        notes.append("its copies differ, so figures are a mean over them. Fix the seed that builds it.")
    if not second:
        notes.append("it has no independent copies, so paths take turns on one. Train with algo.paths=1.")
    for note in notes:
        log.warning("warning: in %s, %s", name, note)

    if not (second and again):
        return Turns(first, repeats, owned=not borrowed), True, seconds
    tried = [second] if borrowed else [second, first]
    while in_a_row and tried:
        tried.pop().made.close()
    return Pool(again, first.forms, tried, reuse=not in_a_row), in_a_row, seconds
