"""One candidate's place in the race: its policy, its learner and its scores so far."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from pgtrain.estimators import Exact
from pgtrain.estimators.learner import Learner
from pgtrain.estimators.state import snapshot
from pgtrain.tuning.candidate import SUCCESSOR, Candidate

COUNTS = ("steps", "updates", "longest_update", "successors", "scored_updates")
SAVED = (*COUNTS, "level", "scores", "stage_scores", "stop_reason")
Weights = dict[str, Tensor]


class CandidateRun:
    """A stage at level n ends when the candidate has trained for 2ⁿ times its first stage."""

    def __init__(
        self, candidate: Candidate, start: Callable[[Candidate, Weights | None], Learner], head_start: int = 0
    ) -> None:
        """With a `head_start`, it is also scored so many times before the end of its first stage."""
        self.candidate, self._start = candidate, start
        self._learner: Learner | None = None
        self.level = 0 if candidate.is_favourite or candidate.first_steps or self.is_exact else 1
        self.level -= head_start
        self.steps = self.updates = self.longest_update = self.successors = self.scored_updates = 0
        self.scores: list[list[float]] = []
        """After each stage: the race's steps, the race's updates, and the score."""
        self.stage_scores: dict[str, float] = {}
        """By the level of each stage that has ended."""
        self.stop_reason = ""
        """Why it left the race."""
        self.is_waiting = False
        """Whether it leaves the rest of this sitting's time to the leader."""

    @property
    def is_exact(self) -> bool:
        return isinstance(self.candidate.algo, Exact)

    @property
    def learner(self) -> Learner:
        """It is made, and compiled, only once it is needed."""
        self._learner = self._learner or self._start(self.candidate, None)
        return self._learner

    def start_from(self, weights: Weights) -> None:
        self._learner = self._start(self.candidate, weights)

    def advance(self, remaining: int) -> None:
        learner = self.learner
        learner.update(remaining)
        self.longest_update = max(self.longest_update, learner.steps - self.steps)
        if critic := getattr(learner, "critic", None):
            self.successors += int(*learner.ranks.sum(critic.successors)) if critic.successors else 0
        self.steps, self.updates = learner.steps, learner.updates

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.learner.updater.current()).all())

    @property
    def seconds(self) -> float:
        """An estimate of the work done."""
        stepping = self.steps * self.candidate.step_seconds + self.successors * SUCCESSOR
        return stepping + self.updates * self.candidate.update_seconds

    @property
    def gain(self) -> float:
        """What its last stage added."""
        scores = [score for *_, score in self.scores[-2:]]
        return scores[-1] - scores[0] if scores and all(map(math.isfinite, scores)) else 0.0

    @property
    def projected_score(self) -> float:
        """Its score, if the next stage gains as much as the last, short of an unstable start's leaps."""
        last = self.scores[-1][2] if self.scores else -math.inf
        return last + min(max(self.gain, 0), abs(last) / 2) if math.isfinite(last) else last

    def leave(self, stop_reason: str) -> None:
        self.stop_reason, self._learner = stop_reason, None

    def state_dict(self) -> dict[str, Any]:
        state = {name: copy.deepcopy(getattr(self, name)) for name in SAVED}
        state["entrant"] = self.candidate.as_data()
        if self._learner:
            state["parts"] = {"policy": snapshot(self._learner.policy), "learner": snapshot(self._learner)}
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update({name: copy.deepcopy(state[name]) for name in SAVED if name in state})
        self._learner = self._learner if "parts" in state else None
        if parts := state.get("parts"):
            if self.learner.policy.needs_every_observation:  # A fresh table may have found other rows.
                self.start_from(parts["policy"])
            self.learner.policy.load_state_dict(parts["policy"])
            self.learner.resume(parts["learner"])
