"""How good a policy is: exactly where the model can be listed, and by simulation elsewhere."""

import logging
import math
from contextlib import suppress
from functools import cached_property, partial
from typing import Self, cast

import torch

from pgtrain.core.checks import InputError, first_line, optional, whole
from pgtrain.core.waiting import announced, watched
from pgtrain.env import Env, Rule
from pgtrain.evaluation import simulated
from pgtrain.evaluation.allowance import ANY_ROOM, FIGURE, RULES, Allowance, Room
from pgtrain.evaluation.intervals import Estimate
from pgtrain.evaluation.limits import (
    MAX_STATES,
    SECONDS_AFTER_TRAINING,
    SECONDS_BEFORE_TRAINING,
    SECONDS_ON_REQUEST,
)
from pgtrain.evaluation.rule_policy import restored_rule
from pgtrain.evaluation.rule_tuning import merit, tuned, tuned_fields
from pgtrain.exact import objective
from pgtrain.exact.enumeration import Enumeration
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.solvers import solver_for
from pgtrain.policies.policy import Policy
from pgtrain.policies.process import ProcessEnv, RewardProcess
from pgtrain.rollout.episodes import patience_for_training
from pgtrain.rollout.policy_query import ROWS_AT_ONCE
from pgtrain.rollout.rules import Heuristic, as_rule, baselines_of
from pgtrain.rollout.sampling import sample_observations
from pgtrain.rollout.stability import find_runaway
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.simulators.streams import Purpose
from pgtrain.storage.stored_rule import StoredRule

log = logging.getLogger(__name__)
SIDE_SHARE = 0.25
"""Of a figure's work: for choosing between the forms, and for the form that was not chosen."""


class Scorer:
    """Scores policies on one environment."""

    def __init__(
        self, env: Env | MDP, seed: int = 0, steps: float | None = None, max_states: float = MAX_STATES
    ) -> None:
        self.mdp, self.seed = describe(env), whole("seed", seed)
        self.steps = optional(whole, "evaluation.steps", steps, at_least=simulated.PATHS)
        self.max_states = whole("evaluation.max_states", max_states)
        self.seconds, self.allowance = SECONDS_AFTER_TRAINING, Allowance(self.mdp)
        self.planned_for: Policy | None = None
        self.tunes_fully, self.earlier_rule = False, cast(StoredRule | None, None)
        """Whether tuning is all that was asked for, and the rule that a resumed run had recommended."""
        self._why_no_optimum: str | None = None

    def patient(self) -> Self:
        self.seconds = SECONDS_ON_REQUEST
        return self

    def plan_for(self, policy: Policy, steps: float | None, seconds: float | None) -> None:
        """Scale all the work to a run's budget."""
        self.planned_for, self.allowance = policy, self.allowance.for_a_run(policy, steps, seconds)
        self.tunes_fully = steps == 0
        self.seconds = min(SECONDS_AFTER_TRAINING, self.allowance.planned / (20 if seconds else 2))

    def room_for(self, player: Policy | Rule, share: float = 1.0) -> Room:
        """For a reported figure, or for a share of one."""
        return Room(share * self.steps) if self.steps else self.allowance.room(share * FIGURE, player)

    @cached_property
    def _enumeration(self) -> Enumeration:
        return Enumeration(self.mdp, self.max_states)

    @cached_property
    def early_model(self) -> Model | None:
        """The exact model, if it can be had without keeping a training run waiting."""
        with suppress(OutOfReach):
            return self._enumeration.as_given(SECONDS_BEFORE_TRAINING) if self.max_states else None
        return None

    @cached_property
    def model(self) -> Model | None:
        """The same after a longer search, which also cuts an unbounded model off."""
        if self.early_model or not self.max_states:
            return self.early_model
        try:
            return watched("looking for an exact model", lambda: self._enumeration.finite(self.seconds))
        except OutOfReach as reason:
            self._note(reason)
            return None

    def _note(self, reason: OutOfReach) -> None:
        """A large model is no mistake here, as it is for `solve`."""
        words = str(reason).replace(": make the model smaller.", ".")
        self._why_no_optimum = words.replace("raise max_states", "raise evaluation.max_states")

    def calibrate(self, policy: Policy, life: float = math.inf) -> None:
        """Fit a fresh policy's inputs: to every state with a choice if known, or else to a short run.

        Where paths will restart after about `life` steps, a run of that length shows what they will meet.
        """
        if policy.calibrated or type(policy).calibrate is Policy.calibrate:
            return
        model = self.early_model
        if model and ((not model.is_cut_off and life == math.inf) or policy.needs_every_observation):
            observations = torch.from_numpy(model.observations[model.has_choice])
        else:
            observations = sample_observations(self.mdp, policy, self.seed, choices_only=True, life=life)
        if len(observations):
            policy.calibrate(observations)
        policy.calibrated = True

    def check_fit(self, policy: Policy) -> None:
        """A policy that was trained elsewhere may fit the spaces, and yet not cover this model's states."""
        if self.model is None or self.model.is_cut_off:
            return
        observations = policy.tensor(self.model.observations[self.model.has_choice])
        if unmet := int((~policy.knows(observations)).sum()):
            message = "warning: the policy has no row for %s of this model's %s decisions."
            log.warning(message, unmet, len(observations))
        try:
            policy(observations[-ROWS_AT_ONCE:])
        except (IndexError, RuntimeError) as error:
            raise InputError(
                f"The policy fails on this model's states ({first_line(error)}): train one for it."
            ) from error

    def exact_score(
        self, policy: Policy | Rule, greedy: bool = False, early: bool = False
    ) -> Estimate | None:
        """None if there is no model, or if it is cut off where this policy really goes."""
        model = self.early_model if early else self.model
        if model is None or not (isinstance(policy, Rule) or policy.is_pure):
            return None
        with suppress(OutOfReach):
            periods = objective.periods_of(model, policy, greedy)
            mass = solver_for(model).mass_at_cut(periods) if model.has_a_limit else None
            if mass is None or not model.is_cut_off or objective.is_faithful(model, mass):
                return exact_estimate(model, policy, greedy, mass)
        return None

    def score(self, policy: Policy | Rule, greedy: bool = False, paths: int | None = None) -> Estimate:
        return self.exact_score(policy, greedy) or self._simulate(policy, greedy, paths)

    def _simulate(
        self, policy: Policy | Rule, greedy: bool = False, paths: int | None = None, room: Room | None = None
    ) -> Estimate:
        if isinstance(self.mdp.env, ProcessEnv) and isinstance(policy, RewardProcess):
            self.mdp.env.rewards[:] = policy.rewards()
        form = "greedy" if greedy else "sampled"
        with announced("scoring a rule" if isinstance(policy, Rule) else f"scoring the {form} actions"):
            room = room or self.room_for(policy)
            return simulated.estimate(
                self.mdp, policy, self.steps, self.seed, greedy, path_count=paths, room=room
            )

    @cached_property
    def patience(self) -> int:
        """How long an episode is waited for, where the figure only serves to choose."""
        return patience_for_training(self.mdp, self.seed)

    def _forms(self, policy: Policy) -> tuple[Estimate, Estimate | None, Estimate]:
        """The figures of sampled actions, of greedy ones, and of whichever is recommended.

        The larger of two noisy figures would flatter, so the choice is made on streams of its own.
        """
        if isinstance(policy, RewardProcess):
            return (only := self.score(policy)), None, only
        sampled, greedy = self.exact_score(policy), self.exact_score(policy, greedy=True)
        if (kpis := self.mdp.kpis).limits:  # Training has put one form on its limits, to within the noise.
            is_greedy, is_endless = policy.greedy, False
            if sampled and greedy:
                ranks = [(-form.shortfall(kpis), form.value) for form in (greedy, sampled)]
                is_greedy = ranks[0] >= ranks[1]
        else:
            trials = greedy or self._try_out(policy, True), sampled or self._try_out(policy, False)
            ranks = [(trial.value, not trial.never_ends) for trial in trials]
            is_greedy, is_endless = ranks[0] >= ranks[1] or math.isnan(trials[1].value), trials[0].never_ends
        less = self.room_for(policy, 1.0 if self.steps else SIDE_SHARE)
        sampled = sampled or self._simulate(policy, room=less if is_greedy else None)
        if is_greedy:
            return sampled, (greedy := greedy or self._simulate(policy, True)), greedy
        return sampled, greedy or (None if is_endless else self._simulate(policy, True, room=less)), sampled

    def _try_out(self, policy: Policy, greedy: bool) -> Estimate:
        mdp, room = self.mdp, self.room_for(policy, SIDE_SHARE)
        steps = max(int((self.steps or simulated.usual_steps(mdp, policy)) * SIDE_SHARE), simulated.PATHS)
        paths = max(simulated.usual_paths(mdp, policy, self.steps, room) // 4, simulated.FEWEST_PATHS)
        return simulated.estimate(
            mdp, policy, steps, self.seed, greedy, Purpose.VALIDATION, paths, self.patience, room
        )

    def optimum(self) -> float | None:
        return self._optimum.value if self._optimum else None

    @cached_property
    def _optimum(self) -> objective.Optimum | None:
        try:
            if self.model and not self.mdp.is_process:
                return objective.proven_optimum(self.model)
        except OutOfReach as reason:
            self._note(reason)
        return None

    def _optimum_sees(self, policy: Policy) -> list[str]:
        if not (self.model and self._optimum):
            return []
        return objective.sees_more(self.model, self._optimum.plan[: 1 if policy.periods > 1 else None])

    @cached_property
    def rules(self) -> dict[str, Rule]:
        """The model's baselines, as it gives them. A mistake in one is found here."""
        return baselines_of(self.mdp)

    @cached_property
    def baselines(self) -> dict[str, Rule]:
        exact_score, found = partial(self.exact_score, early=True), {}
        for name, rule in self.rules.items():
            with announced(f"tuning the rule {name}") as phase:
                room = ANY_ROOM if self.tunes_fully else self.allowance.room(RULES / len(self.rules), rule)
                new = tuned(self.mdp, rule, exact_score, self.patience, room, phase)
                found[name] = self._best_of([rule, *self._as_tuned_earlier(name), new], room)
        return found

    def _as_tuned_earlier(self, name: str) -> list[Rule]:
        if self.earlier_rule and self.earlier_rule["name"] == name and self.earlier_rule["fields"]:
            with suppress(InputError):  # The rule has been edited.
                return [as_rule(name, restored_rule(self.mdp, self.earlier_rule), self.mdp)]
        return []

    def _best_of(self, rules: list[Rule], room: Room) -> Rule:
        """Trials can mistake a start-up for the long run, so a few long paths have the last word."""
        mdp, room = self.mdp, room.part(SIDE_SHARE)
        paths = None if mdp.objective.episodic or mdp.batch else 4

        def rank(rule: Rule) -> tuple[bool, float]:
            if exact := self.exact_score(rule, early=True):
                return True, merit(exact, mdp)
            found = simulated.estimate(
                mdp, rule, None, 0, False, Purpose.CALIBRATION, paths, self.patience, room
            )
            return not find_runaway(mdp, rule, 0, most=room.steps), merit(found, mdp)

        distinct = [*{repr(tuned_fields(rule)): rule for rule in rules}.values()]
        return (
            max(distinct[::-1], key=rank) if isinstance(rules[0], Heuristic) and distinct[1:] else rules[-1]
        )


def exact_estimate(model: Model, policy: Policy | Rule, greedy: bool, mass: float | None = None) -> Estimate:
    found = Estimate(objective.objective_of(model, policy, greedy), mass_at_cut=mass)
    if not (kpis := model.mdp.kpis):
        return found
    return found.with_kpis(kpis, solver_for(model).kpi_totals(objective.periods_of(model, policy, greedy)))
