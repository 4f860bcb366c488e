"""Get one estimator ready for a model: fill in the safeguards that it needs, and prepare its first policy."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, one_of
from pgtrain.estimators import PPO, Exact, Pathwise
from pgtrain.estimators.learner import Algorithm, Learner, Setup
from pgtrain.estimators.safeguards import SimulatingAlgorithm
from pgtrain.estimators.smoothed import Smoothed
from pgtrain.estimators.traces.settings import Traces
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.compiling import passes_over_entities
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP
from pgtrain.tuning import penalties
from pgtrain.tuning.defaults import by_entity, filled, start_learner
from pgtrain.tuning.imitation import imitate
from pgtrain.tuning.narrowing import narrow_amounts
from pgtrain.tuning.pricing import Prices
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.validator import Validator

log = logging.getLogger(__name__)
FIRST_LIFE, EXPLOSIVE_FIRST_LIFE = 32, 8
"""Long enough for most actions to take effect, and too short for a bad policy to get far."""
EXPLOSIVE_ROOM = 3
CAUTIOUS_STEP, CAUTIOUS_HALF_LIFE = 1e-3, 3e6
"""For traces near the edge of stability: under half of the usual step, for three times as long."""
Choices = dict[str, Any]
"""Values for an algorithm's open keys and, under `mixing_steps`, for the model's.

Those under `update_rule` replace the algorithm's own defaults.
"""


def restarts(probe: Probe) -> Choices:
    """Where growth is explosive, lives that lengthen would overflow before the policy has learned."""
    if probe.runaway and probe.runaway.explosive:
        beyond = float(f"{EXPLOSIVE_ROOM * probe.reach(2 * EXPLOSIVE_FIRST_LIFE):.2g}")
        return {"restart_steps": EXPLOSIVE_FIRST_LIFE, "restart_beyond": beyond or None}
    return {"restart_steps": max(FIRST_LIFE, round(probe.mixing_steps))}


def safeguards(algo: Algorithm, policy: Policy, probe: Probe) -> Choices:
    """What the probe implies for the keys that were left null."""
    mdp, choices = probe.mdp, dict[str, Any]()
    if (
        isinstance(algo, Pathwise)
        or not isinstance(algo, SimulatingAlgorithm)
        or (mdp.external and mdp.objective.episodic)
    ):
        return {}
    if mdp.objective.episodic and not mdp.spaces.hints.features and not probe.is_slow:
        choices["rescale"] = True  # Random play may see only the beginning of an episode.
    elif algo.restart_steps != 0 and (mdp.scenarios or probe.starts_badly):
        choices = restarts(probe) | {"rescale": True}
        life = choices["restart_steps"]
        if isinstance(algo, PPO):
            choices["robust"] = True
        elif isinstance(algo, Smoothed) and not passes_over_entities(policy):
            choices["window"] = 4 * life
        elif isinstance(algo, Traces) and not algo.pairs_paths(mdp, policy):
            choices |= {"paths": by_entity(mdp, 16 if probe.is_slow else 256, 16), "window": life}
            if algo.adaptive and algo.is_plain:
                choices |= {
                    "step_size": CAUTIOUS_STEP * policy.parameter_scale,
                    "half_life": CAUTIOUS_HALF_LIFE,
                }
    return {key: value for key, value in choices.items() if getattr(algo, key) is None}


def open_choices(algo: Algorithm, policy: Policy, probe: Probe) -> Choices:
    """For an estimator that is named by hand. A model that describes its dynamics is taken at its word."""
    mdp = probe.mdp
    describes_itself = mdp.detects_runaways or (mdp.has_regeneration_state and probe.has_mixing_steps)
    if describes_itself or mdp.is_process or not isinstance(algo, SimulatingAlgorithm):
        return {}
    return safeguards(algo, policy, probe) | {"mixing_steps": probe.mixing_steps}


def against_penalties(algo: Algorithm, policy: Policy, evaluator: Evaluator) -> Choices:
    """Exact ascent on a table takes another update rule, unless one was chosen. Others are only warned."""
    model = evaluator.early_model
    is_open = isinstance(algo, Exact) and algo == Exact(
        max_updates=algo.max_updates, max_states=algo.max_states
    )
    if model and is_open and policy.needs_every_observation:
        is_penalised = penalties.penalty_size(model) > penalties.MILD
        return {"update_rule": penalties.soft_policy_iteration(model)} if is_penalised else {}
    penalties.warn_of_a_penalty(model)
    return {}


def warn_of_a_misfit(algo: object, mdp: MDP) -> None:
    if isinstance(algo, Traces) and mdp.objective.episodic:
        log.warning(
            "warning: algo=%s maximises the reward a step over back-to-back episodes, and not the return of "
            "an episode, which is this model's objective. Use algo=auto, ppo, sf2 or reinforce.",
            algo.name,
        )


def prepare_policy(algo: Algorithm, choices: Choices, setup: Setup, evaluator: Evaluator) -> None:
    mdp, policy, algo = setup.mdp, setup.policy, filled(algo, choices)
    if algo.imitate is not None:
        if not evaluator.rules:
            raise InputError(f"algo.imitate needs a baseline, and {mdp.name} has none: remove it.")
        name = one_of("algo.imitate", algo.imitate, evaluator.rules)
        if policy.needs_every_observation:
            evaluator.calibrate(policy)
        imitate(evaluator.allowance, policy, evaluator.baselines[name], setup.seed)
    elif mdp.external:
        narrow_amounts(mdp, policy, setup.seed)
    evaluator.calibrate(
        policy, algo.calibration_steps(mdp) if isinstance(algo, SimulatingAlgorithm) else math.inf
    )
    policy.load_state_dict(setup.ranks.first(policy.state_dict()))


def start_with(
    algo: Algorithm, choices: Choices, setup: Setup, validator: Callable[[], Validator]
) -> Learner:
    mdp = replace(setup.mdp, mixing_steps=choices.get("mixing_steps", setup.mdp.mixing_steps))
    mdp = replace(mdp, prices=np.zeros(mdp.kpis.size)) if mdp.kpis.limits else mdp
    algo = replace(algo, **choices["update_rule"]) if "update_rule" in choices else algo
    algo, setup = filled(algo, choices), replace(setup, mdp=mdp)
    learner = start_learner(algo, setup)
    learner.prices = Prices(learner, validator()) if mdp.kpis.limits else None
    return learner
