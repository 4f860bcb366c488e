"""The figures of `summary.json`: a policy's, the baselines', and which of them is recommended."""

import logging
import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from torch import nn

from pgtrain.core.checks import InputError
from pgtrain.env import Env, Rule
from pgtrain.evaluation import naming, simulated
from pgtrain.evaluation.intervals import Estimate
from pgtrain.evaluation.kpi_figures import kpi_figures
from pgtrain.evaluation.limits import MAX_STATES
from pgtrain.evaluation.recommendation import chosen_rule, is_usable, leads
from pgtrain.evaluation.rule_policy import restored_rule
from pgtrain.evaluation.rule_tuning import tuned_fields
from pgtrain.evaluation.scorer import SIDE_SHARE, Scorer
from pgtrain.exact import objective
from pgtrain.policies.policy import Policy
from pgtrain.policies.wrapping import as_policy
from pgtrain.rollout.episodes import refuse_endless_episodes
from pgtrain.rollout.rules import as_rule
from pgtrain.rollout.stability import Runaway, find_runaway
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import UNCAPPED
from pgtrain.simulators.streams import Purpose
from pgtrain.storage import catalogue

log = logging.getLogger(__name__)
LEAST_STEPS_FOR_STABILITY = 10_000
Scores = tuple[Estimate, dict[str, Estimate]]
"""The network's figure, and each baseline's."""


class Evaluator(Scorer):
    """Reports on a policy, beside the optimum and the baselines."""

    by_scenario: Scores | None = None
    """With scenarios, the figures of the policy and the baselines in the last report."""

    def _beside(self, policy: Policy, rule: Rule) -> Estimate:
        """A lead needs paths in pairs. A rule that is slower than the policy gets fewer, and as long."""
        room = self.room_for(policy).within(self.room_for(rule))
        paths = simulated.usual_paths(self.mdp, policy, self.steps, room)
        return self.exact_score(rule) or self._simulate(rule, False, paths, room)

    def report(self, policy: Policy, chooses: bool = False) -> dict[str, Any]:
        """The part of `summary.json` that says how good the policy is.

        A run `chooses` between it and the rules. Otherwise, what its own run chose stays recommended.
        """
        return self.mdp.faithfully(lambda used: self._on(used)._report(policy, chooses))

    def _on(self, mdp: MDP) -> Self:
        """All that was found from other code for the model is forgotten."""
        if mdp is not self.mdp:
            self.mdp, self._why_no_optimum, self.allowance = mdp, None, replace(self.allowance, mdp=mdp)
            for name, member in vars(Scorer).items():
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
