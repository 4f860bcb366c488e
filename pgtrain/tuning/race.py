"""`algo=auto`: a race in rounds, each of which doubles the training of those who are still in it.

After each stage a validator scores the candidate's policy, and the best so far is kept. After each round,
those that cannot catch up leave. The race ends at a known optimum, when gains end, or at its limit of work.
Work is estimated from counts of steps, and never timed, so one seed gives one result.
"""

import copy
import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor, nn

from pgtrain.core.checks import InputError
from pgtrain.estimators import Auto, Exact
from pgtrain.estimators.learner import Learner, Setup
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate, mean_of
from pgtrain.exact.model import OutOfReach
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP
from pgtrain.tuning import preparation
from pgtrain.tuning.candidate import Candidate, PolicyFactory, build_policy
from pgtrain.tuning.candidate_run import CandidateRun, Weights
from pgtrain.tuning.candidates import Candidates, can_race
from pgtrain.tuning.pricing import scored_policy
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.validator import Score, Validator

log = logging.getLogger(__name__)
SLOW_TO_WAIT_FOR, FEWEST_STEPS = 0.01, 10_000
"""Seconds for a step of another simulator, and the steps on each of two cores that any run needs."""
FIRST_ROUND = 2
"""The level that every candidate reaches before any leaves."""
PATIENT_UNTIL = 4
"""Networks can sit on a plateau at first. Neither the favourite nor the race gives up before this level."""
FIRST_EXACT_UPDATES, LAST_EXACT_LEVEL = 2, 7
USUAL_SECONDS, MOST_SECONDS = 40.0, 220.0
"""Limits on estimated training. A round beyond the first must be earned by the gain in the one before."""
LONGER_SECONDS, SECONDS_WITH_ENTITIES = 75.0, 135.0
SMALL_GAIN, LARGE_GAIN, EARNING_GAIN, LEARNED_BY_HEART = 2e-4, 3e-3, 1e-2, 0.15
"""As shares of the objective, or of the lead over random play if that is smaller."""
OPTIMAL, SAME_SCORE = 1e-5, 1e-4
FIRST_STAGE_SECONDS = 0.5
EARLY_SCORES = 3
"""With scenarios, since a short history can be learned by heart within a first stage."""
NO_LIMIT = 2**60
SAVED = ("level", "first_score", "random_score", "best", "round_start", "gains", "noise", "ending")


def usual_seconds(mdp: MDP) -> float:
    if mdp.spaces.entities:
        return SECONDS_WITH_ENTITIES
    is_harder = (mdp.scenarios or mdp.hides_parts) and not mdp.batch
    return LONGER_SECONDS if mdp.external or is_harder else USUAL_SECONDS


def _is_setting(name: str, value: Any) -> bool:
    """Whether a module's attribute is plain data of its own, and not torch's or a shared object."""
    return name not in vars(nn.Module()) and isinstance(value, int | float | np.ndarray | np.generic | Tensor)


class Race(Learner):
    saved = ("steps", "updates", "race_state")
    own_to_a_rank = ("race_state",)
    measures_objective, default_budget = False, NO_LIMIT

    def __init__(
        self,
        auto: Auto,
        evaluator: Evaluator,
        given: Policy | None,
        engine: str,
        ranks: Ranks,
        planned_steps: float | None,
        limited: bool,
    ) -> None:
        """`planned_steps` are those that the run began with. With `limited`, only steps can end it now."""
        if not can_race(given):
            raise InputError(
                "algo=auto cannot make copies of this policy: name one, such as algo=discounted."
            )
        self.engine, self.ranks, self.evaluator, self.given = engine, ranks, evaluator, given
        self._by_steps, self._limited = planned_steps is not None, limited
        self.probe = probe = Probe(evaluator.mdp, evaluator.seed)
        self.measured = probe.report()
        self._usual_seconds = usual_seconds(probe.mdp)
        self.validator = Validator(evaluator, probe)
        entries = Candidates(
            auto, PolicyFactory(probe, given, engine), evaluator, self.validator, planned_steps
        )
        candidates = [candidate for candidate in (entries.exact(), *entries.simulating()) if candidate]
        if not candidates:
            raise InputError(f"None of algo.estimators={auto.estimators} suits this model: add ppo.")
        if (pace := probe.step_seconds) > SLOW_TO_WAIT_FOR and evaluator.mdp.external and not ranks.index:
            log.info(
                "A step takes about %g s, so even the shortest race takes about %.0f minutes.",
                pace,
                pace * FEWEST_STEPS / 60,
            )
        self.original, self.race_state = copy.deepcopy(given), _RaceState(self)
        self.enter(candidates)
        self._optimum = evaluator.optimum() if self.validator.is_exact else None
        self._begin()

    def _begin(self) -> None:
        self.level, self.ending = FIRST_ROUND, ""
        self.gains: list[list[float]] = []
        """The least and the most that each round may have added to the best score, as shares."""
        self.noise = 0.0
        """The standard error of this round's gain."""
        self._validate_the_starts()

    def enter(self, candidates: list[Candidate]) -> None:
        early = EARLY_SCORES if self.evaluator.mdp.scenarios else 0
        self.runs = [CandidateRun(candidate, self._start, early) for candidate in candidates]
        self._favourite = next(
            (candidate for candidate in candidates if candidate.is_favourite), candidates[0]
        )
        self.simulates = not self.runs[0].is_exact

    def _validate_the_starts(self) -> None:
        """However short the run, it then does about as well as the user's own policy or best rule."""
        first = self.runs[0]
        policy, learner = first.learner.policy, first.learner
        self._publish(policy)
        self.best: dict[str, Any] = {"trial": 0, "steps": 0, "updates": 0, "engine": learner.engine}
        self.best |= self.ranks.first(self.validator.in_form(policy, 0, False)).as_data()
        self.first_score = self.round_start = self.best["score"]
        self.random_score = self.ranks.first(self.validator.random_play()) if self.given else self.first_score
        for run in self.runs:
            if (run is first and self.given) or (run.candidate.algo.imitate and not first.is_exact):
                self._validate(run)

    def change_of_score(self) -> str | None:
        """A score that no longer holds on its streams shows an edit of the model, however that was made."""
        best = self.best
        if best["samples"] and "level" not in best:  # It was stored without the length of its run.
            return None
        now = self.ranks.first(self.validator.in_form(self.policy, best.get("level", 0), best["greedy"]))
        noise = 2 * (now.estimate.ci95_of_lead_over(self._best_estimate) or 0) + 1e-12
        if math.isclose(now.value, best["score"], rel_tol=SAME_SCORE, abs_tol=noise):
            return None
        return f"the best policy's score from {best['score']:.6g} to {now.value:.6g}"

    def forget_scores(self) -> None:
        """The model has been edited, so the race starts again. Its winner goes on from the best weights."""
        place, weights = self.best["trial"], copy.deepcopy(self.policy.state_dict())
        self.enter([run.candidate for run in self.runs])
        self._begin()
        if not (run := self.runs[place]).is_exact:  # A table's rows may have changed.
            run.start_from(weights)
            self._validate(run)

    def _start(self, candidate: Candidate, weights: Weights | None) -> Learner:
        """Exactly as a run that names this candidate would, and then with the stored `weights`, if any."""
        algo, mdp, seed = candidate.algo, self.evaluator.mdp, self.evaluator.seed
        ranks = ALONE if isinstance(algo, Exact) else self.ranks
        policy = copy.deepcopy(self.original) or build_policy(candidate.policy_keys, mdp, seed)
        choices = preparation.open_choices(algo, policy, self.probe)
        setup = Setup(mdp, policy, self.engine, seed, ranks)
        preparation.prepare_policy(algo, choices, setup, self.evaluator)
        if candidate.follows and not weights:  # It keeps its own deviations, to explore with.
            best = {key: item for key, item in self.policy.state_dict().items() if "log_deviation" not in key}
            weights = policy.state_dict() | best
        if weights:
            policy.load_state_dict(weights)
        if mdp.batch:
            policy.to(mdp.batch.device)
        learner = preparation.start_with(algo, choices, setup, lambda: self.validator)
        if learner.prices:
            learner.prices.level = FIRST_ROUND
        return learner

    def _publish(self, policy: Policy) -> None:
        """Make a copy of this the run's policy. The user's own takes its weights and its calibration."""
        self.policy = copy.deepcopy(policy)
        if self.given:
            self.given.greedy = policy.greedy
            self.given.load_state_dict(policy.state_dict())
            for own, other in zip(self.given.modules(), self.policy.modules(), strict=True):
                vars(own).update({key: item for key, item in vars(other).items() if _is_setting(key, item)})
            self.policy = self.given

    @property
    def name(self) -> str:
        return f"{self.winner.candidate.algo.name}, chosen by auto"

    @property
    def running(self) -> list[CandidateRun]:
        return [run for run in self.runs if not run.stop_reason]

    @property
    def winner(self) -> CandidateRun:
        run: CandidateRun = self.runs[self.best["trial"]]
        return run

    @property
    def _next(self) -> CandidateRun:
        return next(run for run in self.running if run.is_exact or run.level <= self.level)

    @property
    def seconds(self) -> float:
        return sum(run.seconds for run in self.runs) / self.ranks.count

    @property
    def progress(self) -> float | None:
        if not self.running or self._is_optimal() or (self.ending and not self._limited):
            return 1.0
        share = (self.seconds / self._usual_seconds) ** 0.5
        return None if self._limited else min(0.9 * share, 0.9 + 0.09 * self.seconds / MOST_SECONDS)

    @property
    def past_warmup(self) -> bool:
        return self.level > PATIENT_UNTIL

    def cuts_short(self, remaining: int) -> bool:
        """The update that spends the last step is judged out of turn, so a longer run takes it again."""
        run = self._next
        return not run.is_exact and remaining <= (2 * run.longest_update or NO_LIMIT // 2)

    def advance(self, remaining: int) -> None:
        run = self._next
        before = run.steps
        try:
            run.advance(remaining)
        except OutOfReach as reason:
            run.leave(f"gave up: {reason}")
        self.steps, self.updates = self.steps + run.steps - before, self.updates + 1
        if not run.stop_reason and not run.is_finite():
            run.leave("diverged")
        if not run.stop_reason and (self._stage_is_over(run) or run.steps - before >= remaining):
            self._end_stage(run)
        if not self.running and not self.winner.scores:
            raise InputError("Every estimator diverged (NaN): pgtrain check looks for a cause in the model.")
        if not self.running:
            self.ending = "no candidate was left"
        while self.running and all(not run.is_exact and run.level > self.level for run in self.running):
            self._end_round()

    def _stage_is_over(self, run: CandidateRun) -> bool:
        """Rivals get equal work or, where steps are scarce, half of the favourite's steps."""
        if run.is_exact:
            return run.updates >= FIRST_EXACT_UPDATES << run.level
        first_steps = run.candidate.first_steps or self._favourite.first_steps * self._by_steps // 2
        done = run.steps / first_steps if first_steps else run.seconds / FIRST_STAGE_SECONDS
        return bool(done >= self.ranks.count * 2.0**run.level)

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

    @property
    def _shortfall(self) -> float:
        return float(self.best.get("shortfall", 0.0))

    @property
    def _best_estimate(self) -> Estimate:
        samples = np.array(self.best["samples"])
        return replace(mean_of(samples), samples=samples) if len(samples) else Estimate(self.best["score"])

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
        run.scores.append([self.steps, self.updates, -math.inf if score.shortfall else score.value])

    def _end_stage(self, run: CandidateRun) -> None:
        self._validate(run)
        run.level += 1
        if self._is_optimal():
            self.ending = "it reached the optimum"
        elif run.is_exact and (run.level > LAST_EXACT_LEVEL or 2 * run.seconds > USUAL_SECONDS / 3):
            run.leave("stopped short of the optimum")

    def _is_optimal(self) -> bool:
        if self._optimum is None or self._shortfall or not self.winner.scores:
            return False
        return bool(
            self._optimum - self.best["score"] <= OPTIMAL * self._scale() + 1e-12 * abs(self._optimum)
        )

    def _scale(self) -> float:
        """What a gain is measured against. A constant that is added to every return must not hide it."""
        score = self.best["score"]
        return float(min(abs(score), abs(score - self.random_score)) if math.isfinite(score) else 0.0)

    def _end_round(self) -> None:
        """A favourite that is still behind counts with its own gain."""
        behind = (run.gain for run in self.running if run.candidate.is_favourite and run is not self.winner)
        change = self.best["score"] - self.round_start  # Meeting a limit is a gain, even at a cost.
        gain, scale = (
            max([abs(change) if self.probe.mdp.kpis.limits else change, *behind]),
            self._scale() or 1.0,
        )
        self.gains.append([(gain - 2 * self.noise) / scale, (gain + self.noise) / scale])
        self._eliminate(scale)
        self.ending = self._reason_to_end()
        self.level, self.noise = self.level + 1, 0.0
        if self._limited or not self.ending:  # The next round is judged at greater length, so this is too.
            score = self.validator.in_form(self.policy, self.level, self.best["greedy"])
            self.best |= self.ranks.first(score).as_data()
        self.round_start = self.best["score"]

    def _eliminate(self, scale: float) -> None:
        """Keep the most promising, and one more while it may take the lead and the work allows."""

        def promise(run: CandidateRun) -> tuple[bool, bool, float]:
            favourite, may_lead = run.candidate.is_favourite, run.projected_score > self.best["score"]
            rising = run.gain > LARGE_GAIN * scale and (favourite or may_lead)
            return favourite and self.level < PATIENT_UNTIL, rising, run.projected_score

        first, *others = sorted(self.running, key=promise, reverse=True)
        for place, run in enumerate(others):
            affordable = (
                self.seconds + (first.seconds + run.seconds) / self.ranks.count <= self._usual_seconds
            )
            if place or not (affordable and run.projected_score > self.best["score"] + SMALL_GAIN * scale):
                run.leave(f"left after round {self.level - FIRST_ROUND + 1}")

    def _reason_to_end(self) -> str:
        if self.level >= PATIENT_UNTIL and max(most for _, most in self.gains[-2:]) < SMALL_GAIN:
            return "two rounds brought no gain"
        after_next = self.seconds + sum(run.seconds for run in self.running) / self.ranks.count
        wanted = EARNING_GAIN * 3 ** max(PATIENT_UNTIL - self.level, 0)  # Early gains are soon over.
        earned = self.gains[-1][0] > wanted and not self.probe.is_slow
        if after_next > (MOST_SECONDS if earned else self._usual_seconds):
            return "another round would cost more than the last gain is worth"
        return ""

    def price_metrics(self) -> dict[str, float]:
        started = (run.learner.price_metrics() for run in self.running if run.updates)
        return next(started, {})

    def metrics(self) -> dict[str, float]:
        score = {"simulated": self.best["score"]} if math.isfinite(self.best["score"]) else {}
        score |= {"round": self.level - FIRST_ROUND + 1, "entrants": len(self.running)}
        # It is the step size of the one whose turn it is. Asking one that has yet to start would compile it.
        started = [run for run in self.running if run.updates or run is self.runs[0]]
        due = [run for run in started if run.is_exact or run.level <= self.level] or started[-1:]
        return score | {"step_size": due[0].learner.metrics()["step_size"] if due else 0.0}


class _RaceState:
    """All that changes as a race goes on, in the form that a checkpoint takes.

    It holds the candidates' settings, so a race outlives a change in who would enter. It holds the user's
    first policy too, from which candidates that have yet to start will start.
    """

    def __init__(self, race: Race) -> None:
        self._race = race

    def state_dict(self) -> dict[str, Any]:
        race = self._race
        return copy.deepcopy({name: getattr(race, name) for name in SAVED}) | {
            "trials": {run.candidate.name: run for run in race.runs},
            "policy": race.policy,
            "original": race.original and {"weights": race.original, "calibrated": race.original.calibrated},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        race = self._race
        vars(race).update(copy.deepcopy({name: state[name] for name in SAVED}))
        candidates = [run["entrant"] for run in state["trials"].values() if "entrant" in run]
        if not candidates and list(state["trials"]) != [run.candidate.name for run in race.runs]:
            raise ValueError(f"its race was between {', '.join(state['trials'])}")
        if candidates and candidates != [run.candidate.as_data() for run in race.runs]:
            race.enter([Candidate.from_data(candidate) for candidate in candidates])
        if race.original:
            race.original.load_state_dict(state["original"]["weights"])
            race.original.calibrated = state["original"]["calibrated"]
        mdp, seed = race.evaluator.mdp, race.evaluator.seed
        race.policy = race.given or build_policy(race.winner.candidate.policy_keys, mdp, seed)
        race.policy.load_state_dict(state["policy"])
        race.policy.calibrated, race.policy.greedy = True, race.best["greedy"]
        for run in race.runs:
            run.load_state_dict(state["trials"][run.candidate.name])
