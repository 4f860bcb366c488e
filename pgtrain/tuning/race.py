"""`algo=auto`: a race in rounds, each of which doubles the training of those who are still in it.

After each stage a judge scores the entrant's policy, and the best so far is kept. After each round those
that cannot catch up leave. The race ends at a known optimum, when gains end, or at its limit of work.
Work is estimated from counts of steps, and never timed, so one seed gives one result.
"""

import copy
import logging
import math
from typing import Any

import numpy as np
from torch import Tensor, nn

from pgtrain.core.checks import InputError
from pgtrain.estimators import Auto, Exact
from pgtrain.estimators.learner import Learner, Setup
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.model import OutOfReach
from pgtrain.policies.policy import Policy
from pgtrain.tuning import preparation
from pgtrain.tuning.candidate import Candidate, PolicyFactory, build_policy
from pgtrain.tuning.candidate_run import Trial, Weights
from pgtrain.tuning.candidates import Candidates, can_race
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.validator import Validator

log = logging.getLogger(__name__)
SLOW_TO_WAIT_FOR, FEWEST_STEPS = 0.01, 10_000
"""Seconds for a step of another simulator, and the steps on each of two cores that any run needs."""
FIRST_ROUND = 2
"""The level that every entrant reaches before any leaves."""
PATIENT_UNTIL = 4
"""Networks can sit on a plateau at first. Neither the favourite nor the race gives up before this level."""
FIRST_EXACT_UPDATES, LAST_EXACT_LEVEL = 2, 7
USUAL_SECONDS, MOST_SECONDS = 40.0, 220.0
"""Limits on estimated training. A round beyond the first must be earned by the gain in the one before."""
SECONDS_ON_ANOTHER_SIMULATOR = 75.0
SMALL_GAIN, LARGE_GAIN, EARNING_GAIN = 2e-4, 3e-3, 1e-2
"""As shares of the objective, or of the lead over random play if that is smaller."""
OPTIMAL = 1e-5
FIRST_STAGE_SECONDS = 0.5
NO_LIMIT = 2**60
SAVED = ("level", "first_score", "random_score", "best", "round_start", "gains", "noise", "ending")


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
        self._usual_seconds = SECONDS_ON_ANOTHER_SIMULATOR if probe.mdp.is_unpaired else USUAL_SECONDS
        self.judge = Validator(evaluator, probe.is_slow)
        entries = Candidates(auto, PolicyFactory(probe, given, engine), evaluator, self.judge, planned_steps)
        entrants = [entrant for entrant in (entries.exact(), *entries.simulating()) if entrant]
        if not entrants:
            raise InputError(f"None of algo.estimators={auto.estimators} suits this model: add ppo.")
        if (pace := probe.step_seconds) > SLOW_TO_WAIT_FOR and evaluator.mdp.bridge and not ranks.index:
            log.info(
                "A step takes about %g s, so even the shortest race takes about %.0f minutes.",
                pace,
                pace * FEWEST_STEPS / 60,
            )
        self.original, self.race_state = copy.deepcopy(given), _RaceState(self)
        self.enter(entrants)
        self._optimum = evaluator.optimum() if self.judge.is_exact else None
        self._begin()

    def _begin(self) -> None:
        self.level, self.ending = FIRST_ROUND, ""
        self.gains: list[list[float]] = []
        """The least and the most that each round may have added to the best score, as shares."""
        self.noise = 0.0
        """The standard error of this round's gain."""
        self._judge_the_starts()

    def enter(self, entrants: list[Candidate]) -> None:
        self.trials = [Trial(entrant, self._start) for entrant in entrants]
        self._favourite = next((entrant for entrant in entrants if entrant.is_favourite), entrants[0])
        self.simulates = not self.trials[0].is_exact

    def _judge_the_starts(self) -> None:
        """However short the run, it then does about as well as the user's own policy or best rule."""
        first = self.trials[0]
        policy, learner = first.learner.policy, first.learner
        self._publish(policy)
        self.best: dict[str, Any] = {"trial": 0, "steps": 0, "updates": 0, "engine": learner.engine}
        self.best |= self.ranks.first(self.judge.in_form(policy, 0, False)).as_data()
        self.first_score = self.round_start = self.best["score"]
        self.random_score = self.ranks.first(self.judge.random_play()) if self.given else self.first_score
        for trial in self.trials:
            if (trial is first and self.given) or (trial.entrant.algo.imitate and not first.is_exact):
                self._judge(trial)

    def forget_scores(self) -> None:
        """The model has been edited, so the race starts again. Its winner goes on from the best weights."""
        place, weights = self.best["trial"], copy.deepcopy(self.policy.state_dict())
        self.enter([trial.entrant for trial in self.trials])
        self._begin()
        if not (trial := self.trials[place]).is_exact:  # A table's rows may have changed.
            trial.start_from(weights)
            self._judge(trial)

    def _start(self, entrant: Candidate, weights: Weights | None) -> Learner:
        """Exactly as a run that names this entrant would, and then with the stored `weights`, if any."""
        algo, mdp, seed = entrant.algo, self.evaluator.mdp, self.evaluator.seed
        ranks = ALONE if isinstance(algo, Exact) else self.ranks
        policy = copy.deepcopy(self.original) or build_policy(entrant.policy_keys, mdp, seed)
        choices = preparation.open_choices(algo, policy, self.probe)
        setup = Setup(mdp, policy, self.engine, seed, ranks)
        preparation.prepare_policy(algo, choices, setup, self.evaluator)
        if weights:
            policy.load_state_dict(weights)
        return preparation.start_with(algo, choices, setup)

    def _publish(self, policy: Policy) -> None:
        """Make a copy of this the run's policy. The user's own takes its weights and its calibration."""
        self.policy = copy.deepcopy(policy)
        if self.given:
            self.given.load_state_dict(policy.state_dict())
            for own, other in zip(self.given.modules(), self.policy.modules(), strict=True):
                vars(own).update({key: item for key, item in vars(other).items() if _is_setting(key, item)})
            self.policy = self.given

    @property
    def name(self) -> str:
        return f"{self.winner.entrant.algo.name}, chosen by auto"

    @property
    def running(self) -> list[Trial]:
        return [trial for trial in self.trials if not trial.fate]

    @property
    def winner(self) -> Trial:
        trial: Trial = self.trials[self.best["trial"]]
        return trial

    @property
    def _next(self) -> Trial:
        return next(trial for trial in self.running if trial.is_exact or trial.level <= self.level)

    @property
    def seconds(self) -> float:
        return sum(trial.seconds for trial in self.trials) / self.ranks.count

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
        trial = self._next
        return not trial.is_exact and remaining <= (2 * trial.longest_update or NO_LIMIT // 2)

    def advance(self, remaining: int) -> None:
        trial = self._next
        before = trial.steps
        try:
            trial.advance(remaining)
        except OutOfReach as reason:
            trial.leave(f"gave up: {reason}")
        self.steps, self.updates = self.steps + trial.steps - before, self.updates + 1
        if not trial.fate and not trial.is_finite():
            trial.leave("diverged")
        if not trial.fate and (self._stage_is_over(trial) or trial.steps - before >= remaining):
            self._end_stage(trial)
        if not self.running and not self.winner.scores:
            raise InputError("Every estimator diverged (NaN): pgtrain check looks for a cause in the model.")
        if not self.running:
            self.ending = "no entrant was left"
        while self.running and all(not trial.is_exact and trial.level > self.level for trial in self.running):
            self._end_round()

    def _stage_is_over(self, trial: Trial) -> bool:
        """Rivals get equal work or, where steps are scarce, half of the favourite's steps."""
        if trial.is_exact:
            return trial.updates >= FIRST_EXACT_UPDATES << trial.level
        first_steps = trial.entrant.first_steps or self._favourite.first_steps * self._by_steps // 2
        done = trial.steps / first_steps if first_steps else trial.seconds / FIRST_STAGE_SECONDS
        return done >= self.ranks.count << trial.level

    def _judge(self, trial: Trial) -> None:
        """Within the judge's noise, the policy that has had more training is the better bet."""
        policy, learner = trial.learner.policy, trial.learner
        verdict = self.ranks.first(self.judge.verdict(policy, self.level))
        error = verdict.error_of_lead_over(self.best["samples"])
        margin = error * (trial is self.winner or trial.entrant.is_favourite)
        self.noise = max(self.noise, margin)
        margin *= 4 if self.judge.is_rough else 1
        if verdict.value + margin > self.best["score"] or not self.winner.scores:
            self._publish(policy)
            self.best = {"trial": self.trials.index(trial), "steps": trial.steps, "updates": trial.updates}
            self.best |= {"engine": learner.engine, **verdict.as_data()}
        trial.scores.append([self.steps, self.updates, verdict.value])

    def _end_stage(self, trial: Trial) -> None:
        self._judge(trial)
        trial.level += 1
        if self._is_optimal():
            self.ending = "it reached the optimum"
        elif trial.is_exact and (trial.level > LAST_EXACT_LEVEL or 2 * trial.seconds > USUAL_SECONDS / 3):
            trial.leave("stopped short of the optimum")

    def _is_optimal(self) -> bool:
        if self._optimum is None or not self.winner.scores:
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
        behind = (
            trial.gain for trial in self.running if trial.entrant.is_favourite and trial is not self.winner
        )
        gain, scale = max([self.best["score"] - self.round_start, *behind]), self._scale() or 1.0
        self.gains.append([(gain - 2 * self.noise) / scale, (gain + self.noise) / scale])
        self._eliminate(scale)
        self.ending = self._reason_to_end()
        self.level, self.noise = self.level + 1, 0.0
        if self._limited or not self.ending:  # The next round is judged at greater length, so this is too.
            verdict = self.judge.in_form(self.policy, self.level, self.best["greedy"])
            self.best |= self.ranks.first(verdict).as_data()
        self.round_start = self.best["score"]

    def _eliminate(self, scale: float) -> None:
        """Keep the most promising, and one more while it may take the lead and the work allows."""

        def promise(trial: Trial) -> tuple[bool, bool, float]:
            favourite, may_lead = trial.entrant.is_favourite, trial.projected_score > self.best["score"]
            rising = trial.gain > LARGE_GAIN * scale and (favourite or may_lead)
            return favourite and self.level < PATIENT_UNTIL, rising, trial.projected_score

        first, *others = sorted(self.running, key=promise, reverse=True)
        for place, trial in enumerate(others):
            affordable = (
                self.seconds + (first.seconds + trial.seconds) / self.ranks.count <= self._usual_seconds
            )
            if place or not (affordable and trial.projected_score > self.best["score"] + SMALL_GAIN * scale):
                trial.leave(f"left after round {self.level - FIRST_ROUND + 1}")

    def _reason_to_end(self) -> str:
        if self.level >= PATIENT_UNTIL and max(most for _, most in self.gains[-2:]) < SMALL_GAIN:
            return "two rounds brought no gain"
        after_next = self.seconds + sum(trial.seconds for trial in self.running) / self.ranks.count
        wanted = EARNING_GAIN * 3 ** max(PATIENT_UNTIL - self.level, 0)  # Early gains are soon over.
        earned = self.gains[-1][0] > wanted and not self.probe.is_slow
        if after_next > (MOST_SECONDS if earned else self._usual_seconds):
            return "another round would cost more than the last gain is worth"
        return ""

    def metrics(self) -> dict[str, float]:
        score = {"simulated": self.best["score"]} if math.isfinite(self.best["score"]) else {}
        score |= {"round": self.level - FIRST_ROUND + 1, "entrants": len(self.running)}
        # The step size is of the entrant whose turn it is. Asking one that has yet to start would compile it.
        started = [trial for trial in self.running if trial.updates or trial is self.trials[0]]
        due = [trial for trial in started if trial.is_exact or trial.level <= self.level] or started[-1:]
        return score | {"step_size": due[0].learner.metrics()["step_size"] if due else 0.0}


class _RaceState:
    """All that changes as a race goes on, in the form that a checkpoint takes.

    It holds the entrants' settings, so a race outlives a change in who would enter. It holds the user's
    first policy too, from which entrants that have yet to start will start.
    """

    def __init__(self, race: Race) -> None:
        self._race = race

    def state_dict(self) -> dict[str, Any]:
        race = self._race
        return copy.deepcopy({name: getattr(race, name) for name in SAVED}) | {
            "trials": {trial.entrant.name: trial for trial in race.trials},
            "policy": race.policy,
            "original": race.original and {"weights": race.original, "calibrated": race.original.calibrated},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        race = self._race
        vars(race).update(copy.deepcopy({name: state[name] for name in SAVED}))
        entrants = [trial["entrant"] for trial in state["trials"].values() if "entrant" in trial]
        if not entrants and list(state["trials"]) != [trial.entrant.name for trial in race.trials]:
            raise ValueError(f"its race was between {', '.join(state['trials'])}")
        if entrants and entrants != [trial.entrant.as_data() for trial in race.trials]:
            race.enter([Candidate.from_data(entrant) for entrant in entrants])
        if race.original:
            race.original.load_state_dict(state["original"]["weights"])
            race.original.calibrated = state["original"]["calibrated"]
        for trial in race.trials:
            trial.load_state_dict(state["trials"][trial.entrant.name])
        mdp, seed = race.evaluator.mdp, race.evaluator.seed
        race.policy = race.given or build_policy(race.winner.entrant.policy_keys, mdp, seed)
        race.policy.load_state_dict(state["policy"])
        race.policy.calibrated = True
