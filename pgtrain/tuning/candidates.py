"""Who enters the race on a model, and with what settings. Only measurements decide, never a model's name."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import nn

from pgtrain.abilities import NumbersItsStreams, provides
from pgtrain.core.checks import InputError
from pgtrain.env import lists_events
from pgtrain.estimators import PPO, SF2, Auto, Discounted, Exact, Pathwise, Truncated
from pgtrain.estimators.learner import Algorithm
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.process import RewardProcess
from pgtrain.simulators.mdp import MDP
from pgtrain.tuning.candidate import (
    CRITIC_ROW,
    NARROW,
    RIVAL_UPDATE,
    SOAP_STEP,
    Candidate,
    PolicyFactory,
    usual_policy,
)
from pgtrain.tuning.defaults import filled, pathwise_batch
from pgtrain.tuning.penalties import soft_policy_iteration
from pgtrain.tuning.ppo_forms import FALLING_HALF_LIFE, ppo_candidate, with_memory
from pgtrain.tuning.preparation import safeguards
from pgtrain.tuning.validator import Validator

STEPS_A_PERTURBATION = 200
MOST_PARAMETERS_TO_PERTURB = 2000
MOST_SECONDS_AN_EXACT_UPDATE = 1.0
FIRST_PATHWISE_UPDATES, PATHWISE_STEP = 32, 1.5e-3
"""Its first cycle, and the seconds that the calls of one step take, forwards and back, for any paths."""
DECAY: dict[str, Any] = {"weight_decay": 1.5}
"""It keeps a network from learning the training rows by heart, and costs it some precision."""
OWN_CREDIT: dict[str, Any] = {"credit": "own", "clock_steps": None, "half_life": FALLING_HALF_LIFE}
"""Its advantages have so little noise that one rare state can wreck a good policy, unless the steps fall."""


def can_race(module: nn.Module | None) -> bool:
    """Each candidate needs a copy of the policy, on which the model does not depend."""
    try:
        copy.deepcopy(module)
    except (RuntimeError, TypeError):
        return False
    return not isinstance(module, RewardProcess)


def default_algorithm(module: nn.Module | None, mdp: MDP) -> Algorithm | Auto:
    if can_race(module) and not getattr(module, "has_own_estimator", False):
        return Auto()
    return PPO() if mdp.objective.episodic else Discounted()


@dataclass
class Candidates:
    auto: Auto
    factory: PolicyFactory
    evaluator: Evaluator
    validator: Validator
    planned_steps: float | None

    def exact(self) -> Candidate | None:
        mdp, model, engine = self.evaluator.mdp, self.evaluator.early_model, self.factory.engine
        if "exact" not in self.auto.estimators or engine == "compiled" or not model or model.is_cut_off:
            return None
        if self.factory.given and self.factory.given.memory_size:
            return None
        if mdp.spaces.is_mixed or mdp.spaces.entities:  # A table would not serve for other entities.
            return None
        seconds = (
            2e-3 + model.transitions.nnz * 2e-9 * (mdp.objective.horizon or 50) + 1e-4 * mdp.objective.horizon
        )
        if seconds > MOST_SECONDS_AN_EXACT_UPDATE or not model.has_choice.any():
            return None
        keys = {} if self.factory.given else {"policy": "table"}
        try:
            policy = self.factory.policy(keys)
            self.evaluator.calibrate(copy.deepcopy(policy))
        except InputError:  # The observations do not fit a table.
            return None
        algo = Exact()
        if policy.needs_every_observation:
            algo = Exact(**soft_policy_iteration(model))
        return Candidate(self.factory.name("exact", keys), algo, keys, update_seconds=seconds)

    def simulating(self) -> list[Candidate]:
        """Where parts are hidden, a policy with memory is the favourite, short of scenarios or pathwise."""
        factory, hides = self.factory, self.evaluator.mdp.hides_parts
        if not (factory.given.memory_size if factory.given else hides and "ppo" in self.auto.estimators):
            return self._without_memory()
        remembering = with_memory(factory, ppo_candidate(factory, self.planned_steps))
        others = [] if factory.given else self._without_memory()
        if others and (self.evaluator.mdp.scenarios or isinstance(others[0].algo, Pathwise)):
            return [*others, replace(remembering, is_favourite=False)]
        return [remembering, *(replace(it, is_favourite=False) for it in others if isinstance(it.algo, PPO))]

    def _without_memory(self) -> list[Candidate]:
        """Pathwise gradients are the best by far or else mislead, so beside them PPO is no favourite.

        It starts from their policy. That has the scale of the actions right, even where it ignores a jump.
        """
        if "pathwise" not in self.auto.estimators or self.factory.probe.mdp.why_no_gradient:
            return self._by_likelihoods()
        plain = self._pathwise()
        decaying = replace(plain, name=f"{plain.name}, with weight decay", algo=replace(plain.algo, **DECAY))
        rivals = [
            replace(
                other,
                name=other.name if other.algo.imitate else f"{other.name}, after pathwise",
                policy_keys=plain.policy_keys,
                is_favourite=False,
                follows=not other.algo.imitate,
            )
            for other in self._by_likelihoods()
        ]
        if self.evaluator.mdp.scenarios:
            return [replace(decaying, is_favourite=True), plain, *rivals]
        return [plain, *rivals]

    def _pathwise(self) -> Candidate:
        factory, algo = self.factory, Pathwise(anneal=FIRST_PATHWISE_UPDATES)
        keys = {} if factory.given else usual_policy(factory.probe.mdp.spaces, Pathwise)
        mdp = replace(factory.probe.mdp, mixing_steps=factory.probe.mixing_steps)
        algo = filled(algo, pathwise_batch(algo, mdp))
        length = algo.window + algo.run_out
        seconds = 3 * factory.probe.step_seconds + factory.cost(keys, passes=1)[1] / 4
        first_steps = FIRST_PATHWISE_UPDATES * algo.paths * length
        return Candidate(
            factory.name("pathwise", keys), algo, keys, seconds, first_steps, length * PATHWISE_STEP
        )

    def _by_likelihoods(self) -> list[Candidate]:
        """The first is the favourite. Only a quick, compiled model with no entities affords rivals to PPO.

        Own credit is the best by far or else is selfish, so beside it there is no favourite.
        """
        factory, probe, candidates = self.factory, self.factory.probe, []
        if "ppo" in self.auto.estimators:
            candidates.append(ppo_candidate(factory, self.planned_steps))
            if self.evaluator.rules:
                rule, ppo = self.validator.best_baseline(), candidates[0]
                copying = replace(ppo.algo, imitate=rule, warm_up=25)  # type: ignore[call-arg]
                candidates.append(replace(ppo, name=f"{ppo.name}, from {rule}", algo=copying))
            if probe.mdp.rewards_by_entity and factory.engine != "compiled":
                ppo, own = candidates[0], replace(candidates[0].algo, **OWN_CREDIT)
                return [replace(ppo, name=f"{ppo.name}, with own credit", algo=own), *candidates]
        for algo, keys in (
            []
            if candidates and (probe.is_slow or probe.mdp.spaces.entities or probe.mdp.batch)
            else self._rivals()
        ):
            name, algo = algo.name, filled(algo, safeguards(algo, factory.policy(keys), probe))
            parameters, seconds = factory.cost(keys, passes=2 if name == "sf2" else 8)
            hopeless = name == "sf2" and parameters > MOST_PARAMETERS_TO_PERTURB and candidates
            if name in self.auto.estimators and not hopeless:
                has_critic = getattr(algo, "critic", False)
                seconds, update = seconds + has_critic * CRITIC_ROW, RIVAL_UPDATE + has_critic * 4 * SOAP_STEP
                candidates.append(
                    Candidate(factory.name(name, keys), algo, keys, seconds, update_seconds=update)
                )
        env = probe.mdp.env
        if probe.mixes_slowly and not lists_events(env) and provides(env, NumbersItsStreams):
            # Prefer SF2: its two rollouts share random numbers, which cuts the variance.
            candidates.sort(key=lambda candidate: not isinstance(candidate.algo, SF2))
        return [replace(candidate, is_favourite=not place) for place, candidate in enumerate(candidates)]

    def _rivals(self) -> list[tuple[Algorithm, dict[str, Any]]]:
        """Traces maximise something else on episodes, so a second `sf2` runs there in their place."""
        mdp, probe, linear = self.factory.probe.mdp, self.factory.probe, self.factory.network("linear")
        if mdp.objective.episodic:
            episodes = int(np.clip(STEPS_A_PERTURBATION / probe.episode_lengths.mean(), 1, 32))
            networks = [linear] if self.factory.given else [linear, self.factory.network("mlp", hidden=[16])]
            return [(SF2(episodes=episodes), keys) for keys in networks]
        truncated = (
            [(Truncated(), self.factory.network("mlp", hidden=NARROW))] if mdp.has_truncation_set else []
        )
        needs_a_critic = probe.mixes_slowly and Discounted().looks_ahead(mdp)
        smoothed = (
            SF2(greedy=True, directions=8, step_size=0.15 * self.factory.policy(linear).parameter_scale)
            if probe.mixes_slowly
            else SF2()
        )
        return [(smoothed, linear), (Discounted(critic=needs_a_critic), linear), *truncated]
