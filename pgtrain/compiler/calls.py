"""A call of a user's method in the one form that a guard can check, and what its checks have found."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_array, copy_into
from pgtrain.compiler.errors import Obstacle
from pgtrain.env import Array, scratch

log = logging.getLogger(__name__)
SPACING, EVERY_CALL = 16, 2**62
"""After n calls, the next that is compared comes n / spacing later."""
MOST_DOUBTS_A_STEP = 0.03
"""Beyond this, the budgets that suit compiled code would take too long."""


class Verdict:
    """What Python has had to say about some compiled code."""

    def __init__(self) -> None:
        self.differs = np.zeros(1, np.bool_)
        self.difference: Obstacle | None = None
        self.doubts = Counter[Obstacle]()
        self.written: set[str] = set()
        """The attributes of its object that it was seen to write into, which threads must not share."""
        self._warnings: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s", message)

    def obstacles_during(self, trial: Callable[[], int]) -> list[Obstacle] | None:
        """Why the code is best run as Python, if it is. `trial` runs it, and gives its number of steps."""
        before = self.doubts.copy()
        steps = 0 if self.difference else trial()
        if self.difference:
            return [self.difference]
        doubts = self.doubts - before
        return sorted(doubts) if doubts.total() > MOST_DOUBTS_A_STEP * steps else None


class Call:
    """One of a user's methods, in the form that all share. A call that needs no guard is run as it is."""

    name = ""
    changes_state = False

    def __init__(self) -> None:
        self.numbers = scratch(5)
        """Three for what the method returns, and two for what it takes."""

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        raise NotImplementedError

    def run(self, owner: Any, state: Array, action: Array, out: Array, rng: Any) -> None:
        self.make(owner, state, action, out, rng, self.numbers)

    def results(self) -> Array:
        return self.numbers


class Arguments:
    def __init__(self, state: Array, action: Array, out: Array, rng: Any) -> None:
        self.state, self.action, self.out = (scratch(item.shape, item.dtype) for item in (state, action, out))
        self.rng, self.numbers = rng, scratch(5)

    def load(self, state: Array, action: Array, out: Array) -> None:
        copy_into(self.state, state)
        copy_into(self.action, action)
        copy_array(self.out, out)
