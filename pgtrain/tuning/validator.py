"""Score the candidates' policies, all on the same streams. Training and the final figure use others."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pgtrain.env import Rule
from pgtrain.evaluation import simulated
from pgtrain.evaluation.allowance import VALIDATION, Room
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rules import RandomPlay
from pgtrain.simulators.streams import Purpose
from pgtrain.tuning.probe import Probe

FIRST_STEPS, MOST_STEPS = 100_000, 4_000_000
"""At level 0, and at most. Each level doubles them, as the differences to be seen shrink."""
FIRST_STEPS_WITH_ENTITIES = 25_000
"""A step then costs a good part of what it does in training."""
SLOW_FIRST_STEPS, SLOW_PATHS = 1000, 8
SCENARIO_LEVEL = 2
"""Scenarios are always scored at this, since a longer run would take in other rows."""
ROOMY_LEVEL = 8
"""The length of a stage, in first stages, from which a score gets its whole share of the allowance."""
MOST_TRANSITIONS = 3_000_000
"""Beyond this, simulating is quicker than solving."""


@dataclass(frozen=True)
class Score:
    estimate: Estimate
    greedy: bool
    level: int
    margin: float = 0.0
    """The intervals by which each limit is to be met, so that the final figure will meet it too."""
    shortfall: float = 0.0
    effort: str = ""
    """Scores can be compared if this is the same."""

    @property
    def rank(self) -> tuple[float, float]:
        return -self.shortfall, self.value

    @property
    def value(self) -> float:
        return -math.inf if math.isnan(self.estimate.value) else self.estimate.value

    def error_of_lead_over(self, samples: list[float]) -> float:
        """The standard error, given another's samples from the same streams. It is 0 for exact figures."""
        ours = self.estimate.samples
        if ours is None or len(ours) != len(samples) or not np.isfinite(ours - samples).all():
            return 0.0
        differences = ours - samples
        # A few paths that run away are no noise, so the spread is that of the middle half.
        return float(np.ptp(np.quantile(differences, [0.25, 0.75])) / 1.35 / np.sqrt(len(ours)))

    def as_data(self) -> dict[str, Any]:
        samples = self.estimate.samples
        return {
            "score": self.value,
            "greedy": self.greedy,
            "level": self.level,
            "shortfall": self.shortfall,
            "effort": self.effort,
            "samples": [] if samples is None else samples.tolist(),
        }


class Validator:
    def __init__(self, evaluator: Evaluator, probe: Probe | None = None) -> None:
        mdp, model, player = evaluator.mdp, evaluator.early_model, evaluator.planned_for or RandomPlay()
        self._evaluator, self._is_slow = evaluator, (probe or Probe(mdp, evaluator.seed)).is_slow
        self.is_rough = bool(mdp.external and not mdp.objective.episodic)
        """Whether it only watches for a collapse, as each verdict must start copies and warm them up."""
        first_steps = mdp.thinned(FIRST_STEPS_WITH_ENTITIES if mdp.spaces.entities else FIRST_STEPS)
        self._first_steps = (
            mdp.afford(SLOW_FIRST_STEPS >> self.is_rough, 64) if self._is_slow else first_steps
        )
        self.is_exact = bool(model and not model.is_cut_off and model.transitions.nnz <= MOST_TRANSITIONS)
        self._rooms = cache(lambda share: evaluator.allowance.room(share, player))
        """All candidates get the same, so that their paths can be paired."""
        self._final_steps = min(
            evaluator.steps or simulated.usual_steps(mdp, RandomPlay()), evaluator.room_for(player).steps
        )
        self.last_level = round(math.log2(max(self._final_steps / 4 / self._first_steps, 1)))
        """At this level a score takes about a quarter of the final figure's steps."""

    def score_of(self, policy: Policy, level: int) -> Score:
        """The better of the policy's two forms."""
        forms = (True,) if self.is_rough else (True, False)
        return max((self.in_form(policy, level, greedy) for greedy in forms), key=lambda one: one.rank)

    def in_form(
        self, policy: Policy | Rule, level: int, greedy: bool, purpose: Purpose = Purpose.VALIDATION
    ) -> Score:
        steps = self._steps_at(level)
        found = self._estimate(
            policy, greedy, steps, self._evaluator.seed, purpose, self._paths_at(level), self._room(level)
        )
        margin = self._margin(steps, steps)
        return Score(
            found,
            greedy,
            level,
            margin,
            found.shortfall(self._evaluator.mdp.kpis, margin),
            self.effort(level),
        )

    def look_at(
        self, policy: Policy, greedy: bool, steps: int, number: int, level: int
    ) -> tuple[Estimate, float]:
        """A quick figure on streams of its own, and the margin of a score at this level, in its intervals."""
        steps, seed = (
            min(max(steps, self._first_steps // 32, simulated.PATHS), self._steps_at(level)),
            self._evaluator.seed + number,
        )
        found = self._estimate(
            policy, greedy, steps, seed, Purpose.CALIBRATION, self._paths_at(0), self._room(level)
        )
        return found, self._margin(steps, self._steps_at(level))

    def _steps_at(self, level: int) -> int:
        mdp = self._evaluator.mdp
        doublings = SCENARIO_LEVEL if mdp.scenarios else max(level, 0)
        return int(min(self._first_steps * 2**doublings, mdp.thinned(MOST_STEPS), self._room(level).steps))

    def _room(self, level: int) -> Room:
        return self._rooms(
            VALIDATION * (1 if self._evaluator.mdp.scenarios else min(2**level / ROOMY_LEVEL, 1))
        )

    def effort(self, level: int) -> str:
        return f"{self._steps_at(level)} steps, {self._paths_at(level)} paths, {self._room(level)}"

    def _paths_at(self, level: int) -> int | None:
        usual = SLOW_PATHS * (2 if self.is_rough else 1 + max(level, 0))
        return self._evaluator.mdp.afford(usual, 4) if self._is_slow else None

    def _margin(self, steps: int, scoring_steps: int) -> float:
        """The interval of the difference between a score and the final figure, in those of so many steps."""
        return math.sqrt(steps / scoring_steps + steps / self._final_steps)

    def _estimate(
        self,
        policy: Policy | Rule,
        greedy: bool,
        steps: int,
        seed: int,
        purpose: Purpose,
        paths: int | None,
        room: Room,
    ) -> Estimate:
        evaluator, mdp = self._evaluator, self._evaluator.mdp
        with np.errstate(all="ignore"):
            is_listed = self.is_exact and not isinstance(policy, RandomPlay)
            exact = evaluator.exact_score(policy, greedy) if is_listed else None
            return exact or simulated.estimate(
                mdp, policy, steps, seed, greedy, purpose, paths, evaluator.patience, room
            )

    def lead_in_training(self, policy: Policy, other: Policy) -> float:
        """On the training rows of the model's scenarios."""
        ours, theirs = (self.in_form(one, 0, True, Purpose.CALIBRATION).value for one in (policy, other))
        return ours - theirs

    def random_play(self) -> float:
        return self.in_form(RandomPlay(), 0, False).value

    def best_baseline(self) -> str:
        rules = self._evaluator.baselines
        return max(rules, key=lambda name: self.in_form(rules[name], 0, True).rank if len(rules) > 1 else ())
