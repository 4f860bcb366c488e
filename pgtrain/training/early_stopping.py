"""With scenarios, a named estimator ends with the policy that did best on the validation rows."""

import math
from typing import Any

from pgtrain.estimators.learner import Learner
from pgtrain.estimators.state import snapshot
from pgtrain.tuning.validator import Validator

GROWTH = 1.4
"""A policy is scored whenever the run has grown by this factor."""


class BestOnValidation:
    def __init__(self, validator: Validator) -> None:
        self._validator = validator
        self.forget()

    def forget(self) -> None:
        self.state: dict[str, Any] = {"score": -math.inf, "weights": None, "scored_at": 0}

    def consider(self, learner: Learner, is_last: bool) -> dict[str, float]:
        """The entries for a row of metrics. At the last, the policy gets the best weights back."""
        if not (is_last or learner.updates > GROWTH * self.state["scored_at"]):
            return {}
        score = learner.ranks.first(self._validator.score_of(learner.policy, level=0).value)
        self.state = self.state | {"scored_at": self.state["scored_at"] if is_last else learner.updates}
        if score >= self.state["score"]:
            self.state |= {"score": score, "weights": snapshot(learner.policy)}
        elif is_last:
            self.state["latest"] = snapshot(learner.policy)
            learner.policy.load_state_dict(self.state["weights"])
        return {"validation": score} if math.isfinite(score) else {}

    def go_on(self, learner: Learner) -> None:
        """Training resumes from its latest weights, and not from the best."""
        if latest := self.state.get("latest"):
            learner.policy.load_state_dict(latest)
            self.state = self.state | {"latest": None}
