"""One entrant's place in the race: its policy, its learner and its scores so far."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pgtrain.estimators import Exact
from pgtrain.estimators.learner import Learner
from pgtrain.estimators.state import restore, snapshot
from pgtrain.policy import Policy
from pgtrain.tuning.entrants import Entrant

BOOKS = ("level", "steps", "updates", "longest_update", "scores", "fate")


class Lane:
    """A heat at level n ends when the entrant has trained for 2ⁿ times its first heat."""

    def __init__(self, entrant: Entrant, start: Callable[[Entrant], tuple[Policy, Learner]]) -> None:
        self.entrant, self._start = entrant, start
        self._parts: tuple[Policy, Learner] | None = None
        self.level = 0 if entrant.is_favourite or entrant.first_steps or self.is_exact else 1
        self.steps = self.updates = self.longest_update = 0
        self.scores: list[list[float]] = []
        """After each heat: the race's steps, the race's updates, and the score."""
        self.fate = ""
        """Why it left the race."""

    @property
    def is_exact(self) -> bool:
        return isinstance(self.entrant.algo, Exact)

    @property
    def parts(self) -> tuple[Policy, Learner]:
        """They are made, and compiled, only once they are needed."""
        self._parts = self._parts or self._start(self.entrant)
        return self._parts

    def advance(self, remaining: int) -> None:
        learner = self.parts[1]
        learner.advance(remaining)
        self.longest_update = max(self.longest_update, learner.steps - self.steps)
        self.steps, self.updates = learner.steps, learner.updates

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.parts[1].updater.current()).all())

    @property
    def seconds(self) -> float:
        """An estimate of the work done."""
        return self.steps * self.entrant.step_seconds + self.updates * self.entrant.update_seconds

    @property
    def gain(self) -> float:
        """What its last heat added."""
        scores = [score for *_, score in self.scores[-2:]]
        return scores[-1] - scores[0] if scores and all(map(math.isfinite, scores)) else 0.0

    @property
    def outlook(self) -> float:
        """Its score, if the next heat gains as much as the last, short of an unstable start's leaps."""
        last = self.scores[-1][2]
        return last + min(max(self.gain, 0), abs(last) / 2) if math.isfinite(last) else last

    def leave(self, fate: str) -> None:
        self.fate, self._parts = fate, None

    def state_dict(self) -> dict[str, Any]:
        state = {name: copy.deepcopy(getattr(self, name)) for name in BOOKS}
        if self._parts:
            state["parts"] = {"policy": snapshot(self._parts[0]), "learner": snapshot(self._parts[1])}
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update({name: copy.deepcopy(state[name]) for name in BOOKS})
        self._parts = self._parts if "parts" in state else None
        if parts := state.get("parts"):
            policy, learner = self.parts
            policy.load_state_dict(parts["policy"])
            restore(learner, parts["learner"])
            learner.resumed()
