"""The scores of a race's candidates, and the best policy among them so far."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor, nn

from pgtrain.estimators.learner import Learner
from pgtrain.evaluation.intervals import Estimate, mean_of
from pgtrain.policies.policy import Policy
from pgtrain.tuning.candidate_run import CandidateRun
from pgtrain.tuning.pricing import scored_policy
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.validator import Score, Validator

OPTIMAL, SAME_SCORE, LEARNED_BY_HEART = 1e-5, 1e-4, 0.15
"""As shares of the objective, or of the lead over random play if that is smaller."""
HOPELESS = 0.5
"""A rival is far behind if the leader had a score that was better by this share, from no more work."""


def _is_setting(name: str, value: Any) -> bool:
    """Whether a module's attribute is plain data of its own, and not torch's or a shared object."""
    return name not in vars(nn.Module()) and isinstance(value, int | float | np.ndarray | np.generic | Tensor)


class Standings(Learner):
    """`Race` decides who trains, and this class who leads. Its `policy` is a copy of the best."""

    runs: list[CandidateRun]
    best: dict[str, Any]
    given: Policy | None
    probe: Probe
    validator: Validator
    level: int
    noise: float
    random_score: float
    _optimum: float | None

    @property
    def running(self) -> list[CandidateRun]:
        return [run for run in self.runs if not (run.stop_reason or run.is_waiting)]

    @property
    def winner(self) -> CandidateRun:
        run: CandidateRun = self.runs[self.best["trial"]]
        return run

    @property
    def _shortfall(self) -> float:
        return float(self.best.get("shortfall", 0.0))

    @property
    def _best_estimate(self) -> Estimate:
        samples = np.array(self.best["samples"])
        return replace(mean_of(samples), samples=samples) if len(samples) else Estimate(self.best["score"])

    def _scale(self) -> float:
        """What a gain is measured against. A constant that is added to every return must not hide it."""
        score = self.best["score"]
        return float(min(abs(score), abs(score - self.random_score)) if math.isfinite(score) else 0.0)

    def _publish(self, policy: Policy) -> None:
        """Make a copy of this the run's policy. The user's own takes its weights and its calibration."""
        self.policy = copy.deepcopy(policy)
        if self.given:
            self.given.greedy = policy.greedy
            self.given.load_state_dict(policy.state_dict())
            for own, other in zip(self.given.modules(), self.policy.modules(), strict=True):
                vars(own).update({key: item for key, item in vars(other).items() if _is_setting(key, item)})
            self.policy = self.given

    def _validate(self, run: CandidateRun) -> None:
        policy, score = scored_policy(learner := run.learner, self.validator, self.level)
        margin = self._margin(run, score)
        self.noise = max(self.noise, margin * (not self.probe.mdp.scenarios))
        margin *= 4 if self.validator.is_rough else 1
        leads = (-score.shortfall, score.value + margin) > (-self._shortfall, self.best["score"])
        if leads or not self.winner.scores:
            self._publish(policy)
            self.best = {"trial": self.runs.index(run), "steps": run.steps, "updates": run.updates}
            self.best |= {"engine": learner.engine, **score.as_data()}
        run.scored_updates = run.updates
        run.scores.append([self.steps, self.updates, -math.inf if score.shortfall else score.value])

    def _margin(self, run: CandidateRun, score: Score) -> float:
        """Within the validator's noise, the policy that has had more training is the better bet.

        With scenarios that holds only under weight decay, and while its lead on the training rows is not
        far beyond its lead here, as it is once it learns them by heart.
        """
        if remembers := bool(run.learner.policy.memory_size) - bool(self.policy.memory_size):
            lead = score.estimate.ci95_of_lead_over(self._best_estimate) or 0
            return -remembers * lead if math.isfinite(lead) else 0.0  # A memory must earn its keep.
        if not self.probe.mdp.scenarios:
            return score.error_of_lead_over(self.best["samples"]) * (
                run is self.winner or run.candidate.is_favourite
            )
        ours, theirs = (bool(getattr(one.candidate.algo, "weight_decay", 0)) for one in (run, self.winner))
        error = (score.estimate.ci95_of_lead_over(self._best_estimate) or 0) / 2
        if not math.isfinite(error):
            return 0.0
        lost = max((value for *_, value in run.scores), default=-math.inf) - self.best["score"]
        if not ours:
            return -error * theirs
        if -error < (lead := score.value - self.best["score"]) < 0:
            fitted = self.ranks.first(self.validator.lead_in_training(run.learner.policy, self.policy))
            error *= fitted - lead < max(2 * error, LEARNED_BY_HEART * self._scale())
        return error - max(lost, 0)

    def _score_the_latest(self) -> None:
        for run in self.running:
            if run.updates > run.scored_updates:
                self._validate(run)

    def change_of_score(self) -> str | None:
        """A score that no longer holds on its streams shows an edit of the model, however that was made."""
        best = self.best
        now = self.ranks.first(self.validator.in_form(self.policy, best.get("level", 0), best["greedy"]))
        if best["samples"] and best.get("effort") != now.effort:  # The budget has changed its length.
            self.best |= now.as_data()
            return None
        noise = 2 * (now.estimate.ci95_of_lead_over(self._best_estimate) or 0) + 1e-12
        if math.isclose(now.value, best["score"], rel_tol=SAME_SCORE, abs_tol=noise):
            return None
        return f"the best policy's score from {best['score']:.6g} to {now.value:.6g}"

    def _is_optimal(self) -> bool:
        if self._optimum is None or self._shortfall or not self.winner.scores:
            return False
        return bool(
            self._optimum - self.best["score"] <= OPTIMAL * self._scale() + 1e-12 * abs(self._optimum)
        )

    def _is_hopeless(self, run: CandidateRun) -> bool:
        if run.is_exact or run.candidate.is_favourite or run is self.winner or not self.winner.stage_scores:
            return False
        theirs = [score for level, score in self.winner.stage_scores.items() if 0 <= int(level) < run.level]
        ahead = max(theirs, default=-math.inf)
        return self.winner in self.running and ahead - run.scores[-1][2] > HOPELESS * abs(ahead)
