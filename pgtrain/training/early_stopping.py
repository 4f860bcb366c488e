"""With scenarios, a named estimator ends with the policy that did best on the validation rows.

Under limits on KPIs, each policy that it compares is first put on those limits.
A run that starts as a copy of a rule ends with that copy, if training has made it worse.
"""

import math
from typing import Any

from pgtrain.estimators.learner import Learner
from pgtrain.estimators.state import snapshot
from pgtrain.tuning.pricing import scored_policy
from pgtrain.tuning.validator import Validator

GROWTH = 1.4
"""A policy is scored whenever the run has grown by this factor."""


class BestOnValidation:
    def __init__(self, validator: Validator, scores_the_start: bool = False) -> None:
        self._validator, self._scores_the_start = validator, scores_the_start
        self.forget()

    def forget(self) -> None:
        self.state: dict[str, Any] = {"score": -math.inf, "shortfall": math.inf, "scored_at": 0}

    def consider(self, learner: Learner, is_last: bool) -> dict[str, float]:
        """The entries for a row of metrics. At the last, the policy gets the best weights back."""
        is_due = learner.mdp.scenarios and learner.updates > GROWTH * self.state["scored_at"]
        if not (is_last or is_due or (self._scores_the_start and not learner.updates)):
            return {}
        policy, score = scored_policy(learner, self._validator, self._validator.last_level)
        self.state = self.state | {"scored_at": self.state["scored_at"] if is_last else learner.updates}
        if score.rank >= (-self.state.get("shortfall", 0.0), self.state["score"]):
            self.state |= {"score": score.value, "shortfall": score.shortfall, "greedy": score.greedy}
            self.state["weights"] = snapshot(policy)
        if is_last:
            self.state["latest"], learner.policy.greedy = (
                snapshot(learner.policy),
                self.state.get("greedy", True),
            )
            learner.policy.load_state_dict(self.state["weights"])
        return {"validation": score.value} if math.isfinite(score.value) else {}

    def go_on(self, learner: Learner) -> None:
        """Training resumes from its latest weights, and not from the best."""
        if latest := self.state.get("latest"):
            learner.policy.load_state_dict(latest)
            self.state = self.state | {"latest": None}
