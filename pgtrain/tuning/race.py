"""`algo=auto`: a race in rounds, each of which doubles the training of those who are still in it.

After each heat a judge scores the entrant's policy, and the best so far is kept. After each round the
entrants that cannot catch up leave. The race ends at a known optimum, when gains end, or at its limit of work.
Work is estimated from counts of steps, and never timed, so one seed gives one result.
"""

import copy
import math
from typing import Any

from pgtrain.checks import InputError
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Learner
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.exact.model import OutOfReach
from pgtrain.policy import Policy
from pgtrain.reports.evaluation import Evaluator
from pgtrain.tuning import preparation
from pgtrain.tuning.entrants import Entrant, Entries, build_policy, can_race
from pgtrain.tuning.judge import Judge
from pgtrain.tuning.lane import Lane
from pgtrain.tuning.probe import Probe

FIRST_ROUND = 2
"""The level that every entrant reaches before any leaves."""
PATIENT_UNTIL = 4
"""Networks can sit on a plateau at first, so neither the favourite nor the race gives up before this level."""
LAST_EXACT_LEVEL = 5
USUAL_SECONDS, MOST_SECONDS = 36.0, 220.0
"""Limits on estimated training. Beyond the first, a round must be earned by a large gain in the one before."""
SMALL_GAIN, LARGE_GAIN = 2e-4, 5e-3
"""As shares of the objective, or of the lead over the first policy if that is smaller."""
OPTIMAL = 1e-5
FIRST_HEAT_SECONDS = 0.4
NO_LIMIT = 2**60
BOOKS = ("level", "by_steps", "first_score", "best", "round_start", "gains", "ending")


class Race(Learner):
    saved = (*Learner.saved, "books")
    own_to_a_rank = ("books",)
    measures_objective, default_budget = False, NO_LIMIT

    def __init__(
        self, auto: Auto, evaluator: Evaluator, given: Policy | None, engine: str, limited: bool, ranks: Ranks
    ) -> None:
        """With `limited`, the user's steps end the race, and it is steps and not work that entrants share."""
        self.engine, self.ranks, self.evaluator, self.given = engine, ranks, evaluator, given
        if not can_race(given):
            raise InputError(
                "algo=auto cannot make copies of this policy to race: name one, such as algo=discounted."
            )
        self.probe = probe = Probe(evaluator.env, evaluator.seed)
        self.judge = Judge(evaluator, probe.is_slow)
        entries = Entries(auto, probe, evaluator, self.judge, given, engine)
        entrants = [entrant for entrant in (entries.exact(), *entries.simulating()) if entrant]
        if not entrants:
            raise InputError(f"None of algo.estimators={auto.estimators} suits this model: add ppo.")
        self._original = copy.deepcopy(given)
        self.lanes = [Lane(entrant, self._start) for entrant in entrants]
        self._favourite = next((entrant for entrant in entrants if entrant.is_favourite), entrants[0])
        self.simulates, self._limited = not self.lanes[0].is_exact, limited
        self._optimum = evaluator.optimum() if self.judge.is_exact else None
        self.books = _Books(self)
        self.level, self.by_steps, self.ending = FIRST_ROUND, limited, ""
        self.gains: list[float] = []
        """What each round added to the best score, beyond noise, as a share."""
        self._show(self.lanes[0].parts[0])
        self.first_score = ranks.first(self.judge.in_form(self.policy, 0, False).value)
        self.best: dict[str, Any] = {
            "lane": 0,
            "steps": 0,
            "updates": 0,
            "greedy": False,
            "score": self.first_score,
        }
        self.round_start = self.first_score
        self.best["engine"] = self.lanes[0].parts[1].engine

    def _start(self, entrant: Entrant) -> tuple[Policy, Learner]:
        """Exactly as a run that names this entrant would."""
        evaluator, algo, ranks = self.evaluator, entrant.algo, ALONE if entrant.update_seconds else self.ranks
        env, seed = evaluator.env, evaluator.seed
        policy = copy.deepcopy(self._original) or build_policy(entrant.policy_keys, env, seed)
        choices = preparation.open_choices(algo, self.probe)
        preparation.prepare_policy(algo, choices, policy, evaluator, ranks)
        return policy, preparation.start(algo, choices, env, policy, self.engine, seed, ranks)

    def _show(self, policy: Policy) -> None:
        """Make this the run's policy: a copy of it, or its weights in the user's own."""
        self.policy = self.given or copy.deepcopy(policy)
        self.policy.load_state_dict(policy.state_dict())
        self.policy.calibrated = True

    @property
    def running(self) -> list[Lane]:
        return [lane for lane in self.lanes if not lane.fate]

    @property
    def winner(self) -> Lane:
        lane: Lane = self.lanes[self.best["lane"]]
        return lane

    @property
    def _next(self) -> Lane:
        return next(lane for lane in self.running if lane.is_exact or lane.level <= self.level)

    @property
    def seconds(self) -> float:
        return sum(lane.seconds for lane in self.lanes) / self.ranks.count

    @property
    def progress(self) -> float | None:
        if not self.running or self._is_optimal() or (self.ending and not self._limited):
            return 1.0
        share = (self.seconds / USUAL_SECONDS) ** 0.5
        return None if self._limited else min(0.9 * share, 0.9 + 0.09 * self.seconds / MOST_SECONDS)

    @property
    def has_had_a_chance(self) -> bool:
        return self.level > PATIENT_UNTIL

    def cuts_short(self, remaining: int) -> bool:
        """The update that spends the last step is judged out of turn, so a longer run takes it again."""
        lane = self._next
        return not lane.is_exact and remaining <= (2 * lane.longest_update or NO_LIMIT // 2)

    def advance(self, remaining: int) -> None:
        lane = self._next
        before = lane.steps
        try:
            lane.advance(remaining)
        except OutOfReach as reason:
            lane.leave(f"gave up: {reason}")
        self.steps, self.updates = self.steps + lane.steps - before, self.updates + 1
        if not lane.fate and not lane.is_finite():
            lane.leave("diverged")
        if not lane.fate and (lane.heat_is_over(self._first_steps(lane)) or lane.steps - before >= remaining):
            self._end_heat(lane)
        if not self.running and not self.best["updates"]:
            raise InputError("Every estimator diverged (NaN): pgtrain check looks for a cause in the model.")
        while self.running and all(not lane.is_exact and lane.level > self.level for lane in self.running):
            self._end_round()

    def _first_steps(self, lane: Lane) -> float:
        """Rivals get the favourite's work or, where steps are scarce, half of its steps."""
        entrant, favourite = lane.entrant, self._favourite
        if entrant.first_steps or lane.is_exact:
            return entrant.first_steps * self.ranks.count
        usual = favourite.first_steps or FIRST_HEAT_SECONDS / favourite.step_seconds
        return (
            usual
            * self.ranks.count
            * (0.5 if self.by_steps else min(favourite.step_seconds / entrant.step_seconds, 50))
        )

    def _end_heat(self, lane: Lane) -> None:
        policy, learner = lane.parts
        verdict = self.ranks.first(self.judge.verdict(policy, self.level))
        lane.scores.append([self.steps, self.updates, verdict.value])
        lane.level += 1
        if verdict.value > self.best["score"] or not self.best["updates"]:
            self._show(policy)
            self.best = {"lane": self.lanes.index(lane), "steps": lane.steps, "updates": lane.updates}
            self.best |= {"greedy": verdict.greedy, "score": verdict.value, "engine": learner.engine}
        if self._is_optimal():
            self.ending = "it reached the optimum"
        elif lane.is_exact and (lane.level > LAST_EXACT_LEVEL or 2 * lane.seconds > USUAL_SECONDS / 3):
            lane.leave("stopped short of the optimum")
            self.ending = "" if self.running else "no other estimator was allowed"

    def _is_optimal(self) -> bool:
        if self._optimum is None or not self.best["updates"]:
            return False
        return bool(
            self._optimum - self.best["score"] <= OPTIMAL * self._scale() + 1e-12 * abs(self._optimum)
        )

    def _scale(self) -> float:
        """What a gain is measured against. A constant that is added to every return must not hide it."""
        score = self.best["score"]
        return float(
            min(abs(score), abs(score - self.first_score)) if math.isfinite(self.first_score) else abs(score)
        )

    def _end_round(self) -> None:
        gain = (self.best["score"] - self.round_start) / (self._scale() or 1.0)
        self.gains.append(gain if math.isfinite(gain) else 0.0)
        self._thin_out()
        self.ending = self._reason_to_end()
        self.level += 1
        if self._limited or not self.ending:  # The next round is judged at greater length, so this is too.
            self.best["score"] = self.ranks.first(
                self.judge.in_form(self.policy, self.level, self.best["greedy"]).value
            )
        self.round_start = self.best["score"]

    def _thin_out(self) -> None:
        """Keep the most promising, and one more while it may catch up and the work allows."""
        patient = self.level < PATIENT_UNTIL
        ranked = sorted(self.running, key=lambda lane: (patient and lane.entrant.is_favourite, lane.outlook))
        first, *others = reversed(ranked)
        for place, lane in enumerate(others):
            affordable = self.seconds + (first.seconds + lane.seconds) / self.ranks.count <= USUAL_SECONDS
            if place or not (affordable and (lane is self.winner or lane.outlook > self.best["score"])):
                lane.leave(f"left after round {self.level - FIRST_ROUND + 1}")

    def _reason_to_end(self) -> str:
        after_next = self.seconds + sum(lane.seconds for lane in self.running) / self.ranks.count
        if self.level >= PATIENT_UNTIL and max(self.gains[-2:]) < SMALL_GAIN:
            return "two rounds brought no gain"
        if after_next > (
            MOST_SECONDS if self.gains[-1] > LARGE_GAIN and not self.probe.is_slow else USUAL_SECONDS
        ):
            return "another round would cost more than the last gain is worth"
        return ""

    def metrics(self) -> dict[str, float]:
        score = {"simulated": self.best["score"]} if math.isfinite(self.best["score"]) else {}
        return score | {"round": self.level - FIRST_ROUND + 1, "entrants": len(self.running)}


class _Books:
    """All that changes as a race goes on, in the form that a checkpoint takes."""

    def __init__(self, race: Race) -> None:
        self._race = race

    def state_dict(self) -> dict[str, Any]:
        race = self._race
        lanes = {lane.entrant.name: lane for lane in race.lanes}
        return copy.deepcopy({name: getattr(race, name) for name in BOOKS}) | {
            "lanes": lanes,
            "policy": race.policy,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        race = self._race
        vars(race).update(copy.deepcopy({name: state[name] for name in BOOKS}))
        if list(state["lanes"]) != [lane.entrant.name for lane in race.lanes]:
            raise ValueError(f"its race was between {', '.join(state['lanes'])}")
        for lane in race.lanes:
            lane.load_state_dict(state["lanes"][lane.entrant.name])
        evaluator = race.evaluator
        race.policy = race.given or build_policy(
            race.winner.entrant.policy_keys, evaluator.env, evaluator.seed
        )
        race.policy.load_state_dict(state["policy"])
        race.policy.calibrated = True
