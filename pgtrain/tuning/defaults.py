"""The engine, and every setting that was left AUTO. Learners themselves choose nothing.

Step sizes are in proportion to the policy's `parameter_scale`.
"""

import copy
import logging
import math
from dataclasses import replace
from functools import singledispatch
from typing import Any, TypeVar

from pgtrain.abilities import paths_for
from pgtrain.core.checks import InputError, one_of
from pgtrain.estimators.actor_critic import PPO, Reinforce
from pgtrain.estimators.exact_ascent import Exact
from pgtrain.estimators.learner import Algorithm, Learner, Setup
from pgtrain.estimators.pathwise import Pathwise
from pgtrain.estimators.smoothed import Smoothed
from pgtrain.estimators.traces.settings import Traces
from pgtrain.policies.compiling import compiles_only_for_ppo, passes_over_entities, why_policy_cannot_compile
from pgtrain.policies.policy import Policy, parameter_count
from pgtrain.simulators.batch_trial import LONGEST_EPISODE
from pgtrain.simulators.mdp import MDP

log = logging.getLogger(__name__)
ENGINES = ("auto", "compiled", "autograd")
A = TypeVar("A", bound=Algorithm)

UNDISCOUNTED_STAND_IN = 0.99
WINDOW_IN_MIXING_TIMES, LONGEST_WINDOW, LONGEST_EXTERNAL_WINDOW = 20, 100_000, 200
LEAST_SCALE_IN_PYTHON = 0.2
"""A slow simulator affords only some tens of updates, so each must go further."""
TRACE_IN_MIXING_TIMES, TRACE_WITH_A_CRITIC = 8.0, 20.0
"""A longer trace has less bias and more variance."""
PAIRED_ROWS, PAIRED_MOVE, PAIRED_HALF_LIFE = 9600, 0.12, 150
"""Steps times entities in a batch; its first move, in parameter scales; and the batches that halve that."""
MIXING_WITH_A_CRITIC = 250
"""A critic carries an action's effect beyond the trace, so slower mixing needs no slower schedule."""
LOSS_TO_NOISE = 0.15
"""What the wandering of θ may cost a step at first, in deviations of the reward. Less learns too slowly."""
STEPS_AN_UPDATE, STEPS_BETWEEN_SCALINGS = 10_000, 50_000
SMALL_POLICY = 450
"""The parameters of a shared policy that can take whole perturbations."""
PATHWISE_ROWS, PATHWISE_UPDATES, WHOLE_EPISODE = 3200, 512, 64
"""Paths times entities; the updates of a run; and the longest episode that is a single window."""
FEW_PARAMETERS = 100
"""With no more than these, a window takes so little time that it may as well grow."""


def start_learner(algo: Algorithm, setup: Setup) -> Learner:
    """A learner that has taken no step."""
    if setup.policy.memory_size and not isinstance(algo, PPO):
        raise InputError(f"algo={algo.name} cannot train a policy with memory: use algo=auto or algo=ppo.")
    setup = replace(setup, engine=choose_engine(algo, setup))
    general: dict[str, Any] = {
        "step_size": 0.1 * setup.policy.parameter_scale,
        "half_life": 2000,
        "critic_step_size": 0.005,
    }
    general["critic_optimizer"] = "soap" if algo.optimizer == "soap" else "adam"
    general["default_steps"] = _affordable(10_000_000, setup)
    values = general | defaults(algo, setup)
    if "paths" in values:
        values["paths"] = paths_for(setup.mdp.env, int(values["paths"]))
    return filled(algo, values).learner(setup)


def filled(algo: A, values: dict[str, Any]) -> A:
    """A copy, with these values for the settings that it has and has left open."""
    result = copy.copy(algo)
    vars(result).update({key: value for key, value in values.items() if getattr(algo, key, 0) is None})
    return result


def choose_engine(algo: Algorithm, setup: Setup) -> str:
    """The compiled engine wherever it applies, since it is then always the faster."""
    if isinstance(algo, Exact):
        obstacle: str | None = "algo=exact differentiates with autograd"
    elif one_of("engine", setup.engine, ENGINES) == "autograd":
        return "autograd"
    else:
        obstacle = why_not_compiled(setup.mdp, setup.policy, type(algo))
    if obstacle and setup.engine == "compiled":
        raise InputError(f"engine=compiled does not apply, as {obstacle}: use engine=auto.")
    return "autograd" if obstacle else "compiled"


def why_not_compiled(mdp: MDP, policy: Policy, algo: type = Algorithm) -> str | None:
    """A learner that works by batches of steps can compile the policy alone, for an external model."""
    if mdp.external and not issubclass(algo, PPO | Reinforce):
        return "this environment is another library's"
    if mdp.batch:
        return f"{mdp.name} runs on torch"
    if not (mdp.compiles or mdp.external):
        return f"Numba cannot compile {mdp.name}"
    reason = why_policy_cannot_compile(policy)
    if not (reason or issubclass(algo, PPO)) and compiles_only_for_ppo(policy):
        reason = "is compiled only for algo=ppo on this model"
    return reason and f"the policy {type(policy.core()).__name__} {reason}"


def mention_autograd(algo: object, mdp: MDP, policy: Policy) -> None:
    """Say why a user's module will run slowly on a model that compiles."""
    is_users = not type(policy.core()).__module__.startswith("pgtrain.")
    if (
        is_users
        and not (isinstance(algo, Exact) or mdp.is_process)
        and mdp.compiles
        and why_policy_cannot_compile(policy)
    ):
        log.info("Training runs on autograd, which is slower, as %s.", why_not_compiled(mdp, policy))


def _affordable(steps: int, setup: Setup) -> int:
    """A budget for the compiled engine, cut down for the slower ways of running."""
    most = 30_000_000 if setup.engine == "compiled" else 6_000_000
    return min(
        steps, by_entity(setup.mdp, 2 * most), setup.mdp.by_cost(most, setup.mdp.afford(300_000, 10_000))
    )


def by_entity(mdp: MDP, count: float, least: int = 1) -> int:
    """A number of paths or steps, cut down where each costs a pass of a network for every entity."""
    return int(mdp.thinned(int(count), least) if mdp.spaces.entities else count)


@singledispatch
def defaults(algo: Algorithm, setup: Setup) -> dict[str, Any]:
    """An algorithm's own values for its open settings, in place of the general ones."""
    return {}


@defaults.register
def _exact(algo: Exact, setup: Setup) -> dict[str, Any]:
    """It takes no steps, so only max_updates ends it."""
    return {
        "step_size": (0.3 if algo.optimizer else 1.0) * setup.policy.parameter_scale,
        "half_life": 1000,
        "default_steps": 1,
    }


@defaults.register
def _reinforce(algo: Reinforce, setup: Setup) -> dict[str, Any]:
    return {
        "default_steps": _affordable(3000 * algo.episodes * setup.mdp.objective.longest_episode // 4, setup)
    }


@defaults.register
def _ppo(algo: PPO, setup: Setup) -> dict[str, Any]:
    """A costly batch gets more passes. Their steps are smaller, or they would fit its noise."""
    mdp = setup.mdp
    paths, epochs, half_life = mdp.by_cost((128, algo.epochs or 1, 200), (8, algo.epochs or 10, 100))
    copes_undiscounted = algo.robust and (mdp.can_branch or mdp.external) and not mdp.objective.time_limit
    stands_in = mdp.objective.episodic and mdp.objective.discount == 1 and not copes_undiscounted
    return {
        "paths": by_entity(mdp, paths, 4),
        "settling": 20.0 if mdp.has_few_updates else 400.0,
        "epochs": epochs,
        "step_size": 0.06 * setup.policy.parameter_scale / epochs**0.5,
        "half_life": half_life,
        "discount": UNDISCOUNTED_STAND_IN if stands_in else mdp.objective.discount,
        "gae": 1 - 1 / min(max(mdp.mixing_steps / 10, 20), 50),
        "entropy": 0.0 if mdp.continuous else 0.05,
        "warm_up": max(10 // epochs, 2),
        "default_steps": _affordable(15_000_000, setup),
    }


def pathwise_batch(algo: Pathwise, mdp: MDP) -> dict[str, int]:
    """An episode that is short, or pays at its end, is one window, and needs no run-out."""
    assert mdp.batch_trial
    longest, reach = mdp.objective.longest_episode, max(mdp.mixing_steps / 3, 1.5 * mdp.batch_trial.delay, 2)
    is_whole = 0 < longest <= (LONGEST_EPISODE if mdp.batch_trial.pays_at_the_end else WHOLE_EPISODE)
    window = algo.window or (longest if is_whole else max(round(0.6 * reach), 2))
    life = min(longest, 1000) if longest else (window + 1) // 2
    return {
        "paths": min(max(PATHWISE_ROWS // max(mdp.spaces.entities, 1), 4), 512),
        "window": window,
        "run_out": 0 if 0 < longest <= window else round(reach),
        "restart_steps": 0 if 0 < longest <= window else life,
    }


@defaults.register
def _pathwise(algo: Pathwise, setup: Setup) -> dict[str, Any]:
    algo = filled(algo, batch := pathwise_batch(algo, setup.mdp))
    return batch | {
        "rescale": True,
        "step_size": (0.2 if algo.weight_decay else 0.5) * setup.policy.parameter_scale,
        "half_life": 200,
        "default_steps": PATHWISE_UPDATES * algo.paths * (algo.window + algo.run_out),
    }


@defaults.register
def _smoothed(algo: Smoothed, setup: Setup) -> dict[str, Any]:
    mdp, policy = setup.mdp, setup.policy
    if passes_over_entities(policy):
        return _smoothed_with_entities(algo, setup)
    scale = mdp.by_cost(policy.parameter_scale, max(policy.parameter_scale, LEAST_SCALE_IN_PYTHON))
    window = algo.window or min(
        max(round(WINDOW_IN_MIXING_TIMES * mdp.mixing_steps), 1), _longest_window(mdp)
    )
    most = (
        2e8 / (1 + parameter_count(policy) / 300)
        if setup.engine == "compiled"
        else mdp.by_cost(3e6, mdp.afford(300_000, 10_000, most=4))
    )
    return {
        "window": window,
        "perturbation": 0.5 * scale,
        "step_size": 0.3 * scale,
        "half_life": 500,
        "default_steps": int(float(f"{min(5e5 * (mdp.objective.longest_episode or window), most):.1g}")),
    }


def _longest_window(mdp: MDP) -> int:
    return mdp.afford(LONGEST_EXTERNAL_WINDOW, 20) if mdp.external else LONGEST_WINDOW


def _short_window(mdp: MDP) -> int:
    """Each entity adds to the cost of a step and to its noise, so a run needs many short windows."""
    return min(max(round(mdp.mixing_steps / 2), 2), _longest_window(mdp))


def _short_trace(mdp: MDP) -> float:
    return max(0.4 * mdp.mixing_steps, 2)


def _in_batches_of(batch: int, most: float, mdp: MDP) -> int:
    """The steps of 1,000 batches, or of as few as 250 where they are costly. A slow simulator gets fewer."""
    steps = min(max(by_entity(mdp, most), 250 * batch), 1000 * batch)
    return mdp.by_cost(steps, min(steps, mdp.afford(300_000, 10_000, most=4)))


def _smoothed_with_entities(algo: Smoothed, setup: Setup) -> dict[str, Any]:
    """The more parameters there are, the less each may move."""
    mdp, scale, parameters = setup.mdp, setup.policy.parameter_scale, parameter_count(setup.policy)
    window, share = algo.window or _short_window(mdp), (SMALL_POLICY / max(parameters, SMALL_POLICY)) ** 0.25
    norm = max(parameters**0.5 / algo.clip, 1) if algo.transform == "clip_norm" else 1
    batch = algo.sides * algo.directions * algo.episodes * (mdp.objective.longest_episode or window)
    return {
        "window": window,
        "perturbation": 2 * scale * share,
        "step_size": 0.4 * scale * share**2 * norm,
        "half_life": 100,
        "default_steps": _in_batches_of(batch, 2e7, mdp),
    }


@defaults.register
def _traces(algo: Traces, setup: Setup) -> dict[str, Any]:
    """A model that mixes slowly gives less signal a step, so it gets smaller steps, for longer."""
    if algo.pairs_paths(setup.mdp, setup.policy):
        return _paired_traces(algo, setup)
    mixing = setup.mdp.mixing_steps
    parameters = parameter_count(setup.policy)
    stepwise = algo.is_stepwise(setup)
    algo = filled(algo, {"paths": 1 if stepwise else by_entity(setup.mdp, 250, 16)})
    in_loop, plain_step = algo.moves_in_loop(setup), 0.012 / mixing**0.5 if algo.adaptive else 0.01
    step_size = (
        0.2 if algo.optimizer or algo.transform != "none" else plain_step
    ) * setup.policy.parameter_scale
    millions = max(round(min(max(mixing, 50) / (1 + parameters / 2000), 300 / (1 + parameters / 700))), 1)
    trace_steps = TRACE_WITH_A_CRITIC if algo.critic else TRACE_IN_MIXING_TIMES * mixing
    is_guarded = algo.step_size is None and algo.is_plain
    in_batches = setup.mdp.by_cost(
        by_entity(setup.mdp, 10_000_000), setup.mdp.afford(200_000, 10_000, most=4)
    )
    return {
        "paths": algo.paths,
        "window": max(
            STEPS_BETWEEN_SCALINGS if in_loop else by_entity(setup.mdp, STEPS_AN_UPDATE) // algo.paths, 16
        ),
        "lengthens_windows": in_loop and not algo.window and parameters <= FEW_PARAMETERS,
        "trace_steps": _short_trace(setup.mdp) if setup.mdp.spaces.entities else trace_steps,
        "most_noise": 4 * LOSS_TO_NOISE / step_size if is_guarded else math.inf,
        "leans_on_critic": algo.critic and is_guarded and mixing > MIXING_WITH_A_CRITIC,
        "entropy": setup.policy.entropy,
        "critic_optimizer": "soap",
        "step_size": step_size,
        "half_life": 4e4 * (min(mixing, MIXING_WITH_A_CRITIC) if algo.critic else mixing),
        "default_steps": 1_000_000 * millions
        if stepwise
        else in_batches * (2 if algo.critic and mixing > MIXING_WITH_A_CRITIC else 1),
    }


def _paired_traces(algo: Traces, setup: Setup) -> dict[str, Any]:
    """Many small batches, each of which moves a parameter by about the same amount."""
    mdp, entities = setup.mdp, setup.mdp.spaces.entities
    window = algo.window or _short_window(mdp)
    paths = algo.paths or min(max(PAIRED_ROWS // (entities * window) // 2 * 2, 16), 256)
    batch = paths * window
    is_per_window = algo.optimizer or algo.transform != "none"
    return {
        "paths": paths,
        "window": window,
        "lengthens_windows": False,
        "trace_steps": _short_trace(mdp),
        "most_noise": math.inf,
        "entropy": 0.3 / entities**0.5,
        "step_size": PAIRED_MOVE * setup.policy.parameter_scale / (1 if is_per_window else batch**0.5),
        "half_life": PAIRED_HALF_LIFE * batch,
        "default_steps": _in_batches_of(batch, 6e6, mdp),
    }
