"""`algo=auto`: a race in rounds, each of which doubles the training of those who are still in it.

After each stage a validator scores the candidate's policy, and the best so far is kept. After each round,
those that cannot catch up leave. The race ends at a known optimum, when gains end, or at its limit of work.
Work is estimated from counts of steps, and never timed, so one seed gives one result.
"""

import copy
import logging
import math
from typing import Any

from pgtrain.core.checks import InputError
from pgtrain.estimators import PPO, Auto, Exact
from pgtrain.estimators.learner import NO_LIMIT, Learner, Setup
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.evaluation.allowance import USUAL_SECONDS
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.model import OutOfReach
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP
from pgtrain.tuning import preparation
from pgtrain.tuning.candidate import Candidate, PolicyFactory, build_policy
from pgtrain.tuning.candidate_run import CandidateRun, Weights
from pgtrain.tuning.candidates import Candidates, can_race
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.standings import Standings
from pgtrain.tuning.validator import Validator

log = logging.getLogger(__name__)
SLOW_TO_WAIT_FOR, FEWEST_STEPS = 0.01, 10_000
"""Seconds for a step of another simulator, and the steps on each of two cores that any run needs."""
FIRST_ROUND = 2
"""The level that every candidate reaches before any leaves."""
PATIENT_UNTIL = 4
"""Networks can sit on a plateau at first. Neither the favourite nor the race gives up before this level."""
FIRST_EXACT_UPDATES, LAST_EXACT_LEVEL = 2, 7
MOST_SECONDS = 220.0
"""Limits on estimated training. A round beyond the first must be earned by the gain in the one before."""
LONGER_SECONDS = 75.0
SMALL_GAIN, LARGE_GAIN, EARNING_GAIN = 2e-4, 3e-3, 1e-2
"""As shares of the objective, or of the lead over random play if that is smaller."""
SLOW_EARNING = 5
"""A slow simulator's gain must be so many times as large to earn a round, which then takes minutes."""
FIRST_STAGE_SECONDS = 0.5
EARLY_SCORES = 3
"""With scenarios, since a short history can be learned by heart within a first stage."""
TAKING_TURNS, ONE_LEFT = 0.2, 0.5
"""The shares of a budget of time from which the rivals get their turns, and the leader gets all the rest."""
SAVED = ("level", "first_score", "random_score", "best", "round_start", "gains", "noise", "ending")


def usual_seconds(mdp: MDP, is_compiled: bool) -> float:
    is_harder = (mdp.scenarios or mdp.hides_parts) and not mdp.batch
    is_costly = mdp.external or (mdp.spaces.entities and not is_compiled)
    return LONGER_SECONDS if is_costly or is_harder else USUAL_SECONDS


class Race(Standings):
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
        self.validator = Validator(evaluator, probe)
        factory = PolicyFactory(probe, given, engine)
        self._usual_seconds = usual_seconds(probe.mdp, factory.is_compiled(factory.network("mlp"), PPO))
        entries = Candidates(auto, factory, evaluator, self.validator, planned_steps)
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

    @property
    def name(self) -> str:
        return f"{self.winner.candidate.algo.name}, chosen by auto"

    @property
    def _next(self) -> CandidateRun:
        due = [run for run in self.running if run.is_exact or run.level <= self.level]
        return min(due, key=lambda run: run.level) if self.time_spent > TAKING_TURNS else due[0]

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

    def keep_time(self, share: float) -> None:
        self.time_spent = share
        if share > ONE_LEFT and len(self.running) > 1:
            self._score_the_latest()
            leader = max(self.running, key=self._claim_to_lead)
            for run in self.running:
                run.is_waiting = run is not leader
            self._end_rounds()
        if share == 1:
            self._score_the_latest()

    def _claim_to_lead(self, run: CandidateRun) -> tuple[bool, bool, float]:
        """The head start of a rule's copy is worth nothing, as the run can end with the rule itself."""
        return (
            self.level > FIRST_ROUND or not run.candidate.algo.imitate,
            run is self.winner,
            run.projected_score,
        )

    def advance(self, remaining: int) -> None:
        run = self._next
        before = run.steps
        try:
            run.learner.keep_time(self.time_spent)
            run.advance(remaining)
        except OutOfReach as reason:
            run.leave(f"gave up: {reason}")
        self.steps, self.updates = self.steps + run.steps - before, self.updates + 1
        if not run.stop_reason and not run.is_finite():
            run.leave("diverged")
        if not run.stop_reason and (self._stage_is_over(run) or run.steps - before >= remaining):
            self._end_stage(run)
        for other in self.runs if not self.running else ():
            other.is_waiting = False
        if not self.running and not self.winner.scores:
            raise InputError("Every estimator diverged (NaN): pgtrain check looks for a cause in the model.")
        if not self.running:
            self.ending = "no candidate was left"
        self._end_rounds()

    def _end_rounds(self) -> None:
        while self.running and all(not run.is_exact and run.level > self.level for run in self.running):
            self._end_round()

    def _stage_is_over(self, run: CandidateRun) -> bool:
        """Rivals get equal work or, where steps are scarce, half of the favourite's steps."""
        if run.is_exact:
            return run.updates >= FIRST_EXACT_UPDATES << run.level
        first_steps = run.candidate.first_steps or self._favourite.first_steps * self._by_steps // 2
        done = run.steps / first_steps if first_steps else run.seconds / FIRST_STAGE_SECONDS
        return bool(done >= self.ranks.count * 2.0**run.level)

    def _end_stage(self, run: CandidateRun) -> None:
        self._validate(run)
        run.stage_scores[str(run.level)], run.level = run.scores[-1][2], run.level + 1
        if self._is_optimal():
            self.ending = "it reached the optimum"
        elif run.is_exact and (run.level > LAST_EXACT_LEVEL or 2 * run.seconds > USUAL_SECONDS / 3):
            run.leave("stopped short of the optimum")
        elif self._is_hopeless(run):
            run.leave("was far behind")

    @property
    def recent_gain(self) -> float:
        """What its last stage surely added to the best score, as a share."""
        scale, has_scored = self._scale() or 1.0, self.best["score"] != self.round_start
        of_round = (self.best["score"] - self.round_start - 2 * self.noise) / scale
        gain = of_round if has_scored or not self.gains else self.gains[-1][0]
        return float(min(gain, self.winner.gain / scale) if len(self.winner.scores) > 1 else gain)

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
        is_longer = self.validator.effort(self.level) != self.best.get("effort")
        if is_longer and (self._limited or not self.ending):  # The best is scored as the next round will be.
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
        earned = self.gains[-1][0] > wanted * (SLOW_EARNING if self.probe.is_slow else 1)
        if after_next > (MOST_SECONDS if earned else self._usual_seconds):
            return "more would take long for the likely gain"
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
