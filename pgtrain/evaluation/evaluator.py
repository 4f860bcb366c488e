"""How good a policy is: exactly where the model can be listed, and by simulation elsewhere."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from pgtrain.core.checks import InputError, first_line, optional, whole
from pgtrain.core.waiting import announced, watched
from pgtrain.env import Env, Rule
from pgtrain.evaluation import naming, simulated
from pgtrain.evaluation.allowance import FIGURE, RULES, Allowance, Room
from pgtrain.evaluation.intervals import Estimate
from pgtrain.evaluation.kpi_figures import kpi_figures
from pgtrain.evaluation.limits import (
    MAX_STATES,
    SECONDS_AFTER_TRAINING,
    SECONDS_BEFORE_TRAINING,
    SECONDS_ON_REQUEST,
)
from pgtrain.evaluation.recommendation import chosen_rule, is_usable, leads
from pgtrain.evaluation.rule_policy import restored_rule
from pgtrain.evaluation.rule_tuning import tuned, tuned_fields
from pgtrain.exact import objective
from pgtrain.exact.enumeration import Enumeration
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.solvers import solver_for
from pgtrain.policies.policy import Policy
from pgtrain.policies.process import ProcessEnv, RewardProcess
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.episodes import patience_for_training, refuse_endless_episodes
from pgtrain.rollout.policy_query import ROWS_AT_ONCE
from pgtrain.rollout.rules import as_rule, baselines_of
from pgtrain.rollout.sampling import sample_observations
from pgtrain.rollout.stability import Runaway, find_runaway
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.simulators.objective import UNCAPPED
from pgtrain.simulators.streams import Purpose
from pgtrain.storage import catalogue

log = logging.getLogger(__name__)
LEAST_STEPS_FOR_STABILITY = 10_000
SIDE_SHARE = 0.25
"""Of a figure's work: for choosing between the forms, and for the form that was not chosen."""
Scores = tuple[Estimate, dict[str, Estimate]]
"""The network's figure, and each baseline's."""


class Evaluator:
    """Scores policies on one environment."""

    def __init__(
        self, env: Env | MDP, seed: int = 0, steps: float | None = None, max_states: float = MAX_STATES
    ) -> None:
        self.mdp, self.seed = describe(env), whole("seed", seed)
        self.steps = optional(whole, "evaluation.steps", steps, at_least=simulated.PATHS)
        self.max_states = whole("evaluation.max_states", max_states)
        self.seconds, self.allowance = SECONDS_AFTER_TRAINING, Allowance(self.mdp)
        self.planned_for: Policy | None = None
        self._why_no_optimum: str | None = None
        self.by_scenario: Scores | None = None
        """With scenarios, the figures of the policy and the baselines in the last report."""

    def patient(self) -> Self:
        self.seconds = SECONDS_ON_REQUEST
        return self

    def plan_for(self, policy: Policy, steps: float | None, seconds: float | None) -> None:
        """Scale all the work to a run's budget."""
        self.planned_for, self.allowance = policy, self.allowance.for_a_run(policy, steps, seconds)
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
        self._why_no_optimum = str(reason).replace("raise max_states", "raise evaluation.max_states")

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

    def _beside(self, policy: Policy, rule: Rule) -> Estimate:
        """A lead needs paths in pairs, of the same length."""
        room = self.room_for(policy)
        paths = simulated.usual_paths(self.mdp, policy, self.steps, room)
        return self.exact_score(rule) or self._simulate(rule, False, paths, room.within(self.room_for(rule)))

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
                room = self.allowance.room(RULES / len(self.rules), rule)
                found[name] = tuned(self.mdp, rule, exact_score, self.patience, room, phase)
        return found

    def report(self, policy: Policy, chooses: bool = False) -> dict[str, Any]:
        """The part of `summary.json` that says how good the policy is.

        A run `chooses` between it and the rules. Otherwise, what its own run chose stays recommended.
        """
        return self.mdp.faithfully(lambda used: self._on(used)._report(policy, chooses))

    def _on(self, mdp: MDP) -> Self:
        """All that was found from other code for the model is forgotten."""
        if mdp is not self.mdp:
            self.mdp, self._why_no_optimum, self.allowance = mdp, None, replace(self.allowance, mdp=mdp)
            for name, member in vars(Evaluator).items():
                if isinstance(member, cached_property):
                    vars(self).pop(name, None)
        return self

    def _stored_rule(self, policy: Policy) -> dict[str, Rule]:
        if stored := policy.recommended_rule:
            try:
                return {stored["name"]: as_rule(stored["name"], restored_rule(self.mdp, stored), self.mdp)}
            except InputError as error:
                log.warning("warning: %s The network is scored in its place.", error)
        return {}

    def _runaway(self, player: Policy | Rule, found: Estimate, greedy: bool = False) -> Runaway | None:
        is_sure, most = found.exact and not (self.model and self.model.cut), self.room_for(player).steps
        checks_stability = not is_sure and (self.steps or math.inf) >= LEAST_STEPS_FOR_STABILITY
        return find_runaway(self.mdp, player, self.seed, greedy, most) if checks_stability else None

    def _report(self, policy: Policy, chooses: bool) -> dict[str, Any]:
        stored, kpis = {} if chooses else self._stored_rule(policy), self.mdp.kpis
        with np.errstate(all="ignore"):  # A policy that runs away may overflow.
            (score, greedy, own), optimum = self._forms(policy), self.optimum()
            rules = {name: stored.get(name) or self.baselines[name] for name in self.rules}
            baselines = {name: self._beside(policy, rule) for name, rule in rules.items()}
        form, runaway = "greedy" if own is greedy else "sampled", self._runaway(policy, own, own is greedy)
        self.by_scenario = (own, baselines) if self.mdp.scenarios else None
        splits = self._splits(policy, own is greedy, rules)
        ours, theirs = splits.get("validation", (own, baselines))  # The test rows never choose.
        rival, chosen = ours if is_usable(ours, kpis) and not runaway else None, next(iter(stored), None)
        if chooses:
            usable = {name: item for name, item in theirs.items() if is_usable(item, kpis)}
            chosen = chosen_rule(rival, usable, lambda name: bool(self._runaway(rules[name], theirs[name])))
        best = own if chosen is None else baselines[chosen]
        if best.never_ends and (best.value == -math.inf or not best.settled):
            refuse_endless_episodes(
                self.mdp, "keeps losing" if best.settled else "may yet earn, as its state moves on"
            )
        played: list[tuple[Policy | Rule, Estimate]] = [] if chosen is None else [(rules[chosen], best)]
        for player, found in [(policy, own), *played]:
            if found.exact and self.model:
                periods = objective.periods_of(self.model, player, found is greedy)
                objective.compare_with_python(self.model, periods)
        unseen, cap = self._optimum_sees(policy), self.mdp.objective.longest_episode
        scores = {"objective": score, **({"greedy": own} if own is greedy else {}), **baselines}
        figures: dict[str, Any] = {
            "recommended": form if chosen is None else "rule",
            "recommended_rule": chosen,
        }
        for owner, found in (("recommended", best), ("network", own)):
            figures |= {
                f"{owner}_objective": found.value,
                f"{owner}_ci95": found.ci95,
                f"{owner}_mass_at_cut": found.mass_at_cut,
                f"{owner}_gap": _gap(optimum, found.value, unseen),
                f"{owner}_lead_ci95": {
                    name: found.ci95_of_lead_over(item) for name, item in baselines.items()
                },
            }
        figures |= {
            "network": form,
            "network_is_behind": chosen is not None and (not rival or leads(theirs[chosen], rival)),
            "network_runaway": runaway and str(runaway),
            "objective": score.value,
            "exact": score.exact,
            "ci95": score.ci95,
            "mass_at_cut": score.mass_at_cut,
            "greedy_objective": greedy and greedy.value,
            "greedy_ci95": greedy and greedy.ci95,
            "optimum": optimum,
            "optimum_error": self._optimum and self._optimum.error,
            "optimum_mass_at_cut": self._optimum and self._optimum.mass_at_cut,
            "optimum_sees": unseen,
            "episodes_cut": best.episodes_cut,
            "longest_episode": cap if 0 < cap < UNCAPPED else None,
            "why_no_optimum": self._why_no_optimum,
            "tail_mass": self.model and self.model.tail_mass,
            "gap": _gap(optimum, score.value, unseen),
            "baselines": {name: item.value for name, item in baselines.items()},
            "baselines_ci95": {name: item.ci95 for name, item in baselines.items()},
            "baselines_parameters": catalogue.plain(
                {name: tuned_fields(rule) for name, rule in rules.items()}
            ),
            "unsettled": [name for name, item in scores.items() if not item.settled],
            "lead_ci95": {name: score.ci95_of_lead_over(item) for name, item in baselines.items()},
            "runaway": str(runaway) if runaway and chosen is None else None,
            "objective_kind": naming.objective(self.mdp, self.model if best.exact else None),
            "start": naming.start(self.mdp),
            "policy": naming.policy(policy),
        }
        if self.mdp.scenarios:
            rows = self.mdp.scenarios.splits
            figures["splits"] = {
                split: _split_entry(len(rows[split]), splits[split], chosen) for split in rows
            }
        return figures | kpi_figures(self.mdp, best, own, baselines, self._optimum)

    def _splits(self, policy: Policy, greedy: bool, rules: dict[str, Rule]) -> dict[str, Scores]:
        """The network's better form and the baselines on each split, all on the same rows of it."""
        if not (self.mdp.scenarios and self.by_scenario):
            return {}
        players: list[Policy | Rule] = [policy, *rules.values()]
        usual = (min(simulated.usual_steps(self.mdp, it), self.room_for(it).steps) for it in players)
        steps = int(SIDE_SHARE * (self.steps or min(usual)))
        scores = {self.mdp.scenarios.reported: [self.by_scenario[0], *self.by_scenario[1].values()]}
        for split, purpose in (("train", Purpose.CALIBRATION), ("validation", Purpose.VALIDATION)):
            with np.errstate(all="ignore"):
                scores[split] = scores.get(split) or [
                    simulated.estimate(self.mdp, player, steps, self.seed, greedy, purpose)
                    for player in players
                ]
        return {split: (own, dict(zip(rules, rest, strict=True))) for split, (own, *rest) in scores.items()}


def exact_estimate(model: Model, policy: Policy | Rule, greedy: bool, mass: float | None = None) -> Estimate:
    found = Estimate(objective.objective_of(model, policy, greedy), mass_at_cut=mass)
    if not (kpis := model.mdp.kpis):
        return found
    return found.with_kpis(kpis, solver_for(model).kpi_totals(objective.periods_of(model, policy, greedy)))


def _split_entry(rows: int, scores: Scores, rule: str | None) -> dict[str, Any]:
    network, baselines = scores
    ours = network if rule is None else baselines[rule]
    return {
        "objective": ours.value,
        "ci95": ours.ci95,
        "network_objective": network.value,
        "network_ci95": network.ci95,
        "rows": rows,
        "rows_scored": np.size(ours.samples),  # type: ignore[arg-type]
        "baselines": {name: item.value for name, item in baselines.items()},
        "baselines_ci95": {name: item.ci95 for name, item in baselines.items()},
    }


def _gap(optimum: float | None, value: float, unseen: list[str]) -> float | None:
    """An optimum that acts on what the policy cannot see is only a bound, unless the policy reaches it."""
    if optimum is not None and math.isclose(optimum, value, rel_tol=1e-9):
        return 0.0
    return None if optimum is None or unseen else optimum - value


def evaluate(
    env: Env, policy: nn.Module, *, seed: int = 0, steps: float | None = None, max_states: float = MAX_STATES
) -> dict[str, Any]:
    """Score a policy beside the optimum and the baselines: exactly if possible, and otherwise by simulation.

    Args:
        env: the model.
        policy: a trained policy, or any torch module from observations to logits. If its run
            recommends a rule, the recommended figures are that rule's, with the fields that the run tuned.
        seed, steps: of the simulation, if there is one. By default it takes some seconds at most.
        max_states: a model with more states than this is simulated.

    Returns:
        The figures, under the keys of `summary.json`.

    Example:
        >>> from pgtrain.envs.admission import Admission
        >>> from pgtrain.models.threshold import Threshold
        >>> report = evaluate(Admission(), Threshold(Admission().spaces))
        >>> round(report["objective"], 3), round(report["optimum"], 3)
        (7.469, 8.69)
    """
    was_training = policy.training
    try:
        return Evaluator(env, seed, steps, max_states).patient().report(as_policy(policy, env.spaces))
    finally:
        policy.train(was_training)
