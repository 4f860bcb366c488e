"""Get one estimator ready for a model: fill in the safeguards that it needs, and prepare its first policy."""

import copy
import logging
import math
from dataclasses import replace
from typing import Any

from pgtrain.checks import InputError, one_of
from pgtrain.env import Env
from pgtrain.estimators import PPO
from pgtrain.estimators.learner import Algorithm, Learner
from pgtrain.estimators.ranks import Ranks
from pgtrain.estimators.safeguards import SafeguardOptions
from pgtrain.estimators.smoothed import Smoothed
from pgtrain.estimators.traces import Traces
from pgtrain.policy import Policy
from pgtrain.process import ProcessEnv
from pgtrain.reports.evaluation import Evaluator
from pgtrain.tuning.imitation import imitate
from pgtrain.tuning.probe import Probe

log = logging.getLogger(__name__)
FIRST_LIFE, EXPLOSIVE_FIRST_LIFE = 32, 8
"""Long enough for most actions to take effect, and too short for a bad policy to get far."""
EXPLOSIVE_ROOM = 3
CAUTIOUS_STEP, CAUTIOUS_HALF_LIFE = 1e-3, 3e6
"""For traces near the edge of stability: under half of the usual step, for three times as long."""
Choices = dict[str, Any]
"""Values for an algorithm's open keys and, under `mixing_steps`, for the model's."""


def restarts(probe: Probe) -> Choices:
    """Where growth is explosive, lives that lengthen would overflow before the policy has learned."""
    if probe.runaway and probe.runaway.explosive:
        beyond = float(f"{EXPLOSIVE_ROOM * probe.reach(2 * EXPLOSIVE_FIRST_LIFE):.2g}")
        return {"restart_steps": EXPLOSIVE_FIRST_LIFE, "restart_beyond": beyond or None}
    return {"restart_steps": max(FIRST_LIFE, round(probe.mixing_steps))}


def safeguards(algo: Algorithm, policy: Policy, probe: Probe) -> Choices:
    """What the probe implies for the keys that were left null."""
    env, choices = probe.env, dict[str, Any]()
    if not isinstance(algo, SafeguardOptions) or env.is_external:
        return {}
    if env.episodic and "features" not in env.spaces.facts and not probe.is_slow:
        choices["rescale"] = True  # Random play may see only the beginning of an episode.
    elif probe.starts_badly and algo.restart_steps != 0:
        choices = restarts(probe) | {"rescale": True}
        life = choices["restart_steps"]
        if isinstance(algo, PPO):
            choices["robust"] = True
        elif isinstance(algo, Smoothed):
            choices["window"] = 4 * life
        elif isinstance(algo, Traces):
            choices |= {"paths": 16 if probe.is_slow else 256, "window": life}
            if algo.adaptive and algo.is_plain:
                choices |= {"step_size": CAUTIOUS_STEP * policy.stride, "half_life": CAUTIOUS_HALF_LIFE}
    return {key: value for key, value in choices.items() if getattr(algo, key) is None}


def open_choices(algo: Algorithm, policy: Policy, probe: Probe) -> Choices:
    """For an estimator that is named by hand. A model that describes its dynamics is taken at its word."""
    env = probe.env
    describes_itself = env.defines("strays") or (env.defines("regenerates") and probe.is_told_mixing_steps)
    if describes_itself or isinstance(env, ProcessEnv) or not isinstance(algo, SafeguardOptions):
        return {}
    return safeguards(algo, policy, probe) | {"mixing_steps": probe.mixing_steps}


def warn_of_a_misfit(algo: object, env: Env) -> None:
    if isinstance(algo, Traces) and env.episodic:
        log.warning(
            "warning: algo=%s maximises the reward a step over back-to-back episodes, and not the return of "
            "an episode, which is this model's objective. Use algo=auto, ppo, sf2 or reinforce.",
            type(algo).__name__.lower(),
        )


def prepare_policy(
    algo: Algorithm, choices: Choices, policy: Policy, evaluator: Evaluator, ranks: Ranks
) -> None:
    env, algo = evaluator.env, filled(algo, choices)
    if algo.imitate is not None:
        if not evaluator.rules:
            raise InputError(f"algo.imitate needs a baseline, and {type(env).__name__} has none: remove it.")
        name = one_of("algo.imitate", algo.imitate, evaluator.rules)
        if policy.needs_every_observation:
            evaluator.calibrate(policy)
        imitate(env, policy, evaluator.baselines[name], evaluator.seed)
    evaluator.calibrate(policy, algo.first_life(env) if isinstance(algo, SafeguardOptions) else math.inf)
    policy.load_state_dict(ranks.first(policy.state_dict()))


def start(
    algo: Algorithm, choices: Choices, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks
) -> Learner:
    if choices.get("mixing_steps", env.mixing_steps) != env.mixing_steps:
        env = copy.copy(env)
        vars(env)["mixing_steps"] = choices["mixing_steps"]
    return filled(algo, choices).start(env, policy, engine, seed, ranks)


def filled(algo: Algorithm, choices: Choices) -> Algorithm:
    keys = {key: value for key, value in choices.items() if key != "mixing_steps"}
    return replace(algo, **keys) if keys else algo
