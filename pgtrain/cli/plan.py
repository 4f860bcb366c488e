"""`pgtrain plan`."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.core.checks import InputError, call, whole
from pgtrain.core.waiting import watched
from pgtrain.env import Array, Env
from pgtrain.evaluation import naming
from pgtrain.inspection.search import quick_check
from pgtrain.planning.planner import Plan, Planner
from pgtrain.reports.terminal import aligned
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.simulators.objective import discounting
from pgtrain.spaces import Spaces
from pgtrain.storage import folder
from pgtrain.storage.files import SUMMARY, write_json
from pgtrain.storage.stored_rule import mention
from pgtrain.tables import TableModel
from pgtrain.tables.keys import state_named

MOST_CELLS_OF_Q = 1_000_000
MOSTLY = 0.9
"""The share of an error that foresight must make up before it is mentioned."""


def _with_a_checkpoint(config: Config) -> tuple[MDP, Config]:
    """The model, and the options that its policy sets."""
    from pgtrain.cli.saved import saved_parts
    from pgtrain.evaluation.evaluator import Evaluator

    (mdp, policy), rate = saved_parts(config), config["average_reward"]
    mention(policy.recommended_rule, "What guides the plan")
    if rate is None:
        rate = 0.0 if mdp.objective.episodic else Evaluator(mdp, steps=1e6, max_states=0).score(policy).value
    return mdp, {"policy": policy, "average_reward": rate}


def make_planner(config: Config) -> Planner:
    options = {
        key: config[key] for key in inspect.signature(Planner).parameters if key not in ("env", "policy")
    }
    if config["checkpoint"] is None:
        mdp = quick_check(describe(build_env(config["env"])))
        options["average_reward"] = 0.0 if config["average_reward"] is None else config["average_reward"]
    else:
        mdp, chosen = _with_a_checkpoint(config)
        options |= chosen
    periods = config["periods"]
    if periods is not None and not (
        isinstance(periods, list) and all(isinstance(item, dict) for item in periods)
    ):
        raise InputError("periods takes changed env keys, as in periods=[{penalty:4},{}].")
    return Planner(mdp if periods is None else [_changed(mdp.env, item) for item in periods], **options)


def _changed(env: Any, changes: Config) -> Env:
    try:
        changed: Env = replace(env, **changes)
    except TypeError as error:
        raise InputError(
            f"periods has {', '.join(changes)}: use keys of the environment's dataclass."
        ) from error
    return changed


def q_by_action(plan: Plan, spaces: Spaces) -> Any:
    """A list by choice, nested once a head. Where that would be vast, a mapping of the feasible ones."""
    if spaces.choices**spaces.heads > MOST_CELLS_OF_Q:
        return {str(action): value for action, value in plan.q.items()}
    cells = np.full([spaces.choices] * spaces.heads, None)
    for action, value in plan.q.items():
        cells[action] = value
    return cells.tolist()


def typed_state(mdp: MDP, state: Any) -> Any:
    """A table's state goes by its name. [n] is the state numbered n, and so is an n that names none."""
    if state is None or not isinstance(mdp.env, TableModel) or (isinstance(state, list) and len(state) == 1):
        return state
    if type(state) is int and str(state) not in mdp.env.state_names:
        return state
    return state_named("state", state, mdp.env.state_names)


def objective(planner: Planner) -> str:
    first, *others = set(planner.discounts)
    discounted = ", discounted by period" if others else discounting(first)
    charge = f", less {planner.average_reward:.6g} a unit of time" if planner.average_reward else ""
    leaves = ", and then the policy's value" if planner.policy is not None else ""
    steps = f"{planner.horizon:,} step" + ("s" if planner.horizon > 1 else "")
    return f"expected return over {steps}{discounted}{charge}{leaves}"


def text(plan: Plan, bound: float | None, planner: Planner, root: Array) -> str:
    mdp, confidence = planner.mdps[0], planner.confidence
    named = partial(naming.action, mdp)
    errors = plan.standard_errors or {}
    table = [("action", "Q̂", "standard error", "")]
    for action, value in plan.q.items():
        error = f"{errors[action]:.2g}" if errors else "unknown"
        table.append((named(action), f"{value:.6g}", error, "← best" if action == plan.action else ""))
    wrong = "unknown from one batch" if plan.wrong_chance is None else f"about {plan.wrong_chance:.2g}"
    proven = "does not apply, or its inputs are unknown" if bound is None else f"{bound:.2g}"
    forced = ", the only feasible action: set state=[…] to plan from elsewhere" if len(plan.q) == 1 else ""
    findings = [
        ("choice", f"{named(plan.action)}{forced}"),
        ("chance it is wrong", wrong),
        ("Theorem 3.1's bound", proven + ("  (above 1, so it says nothing)" if (bound or 0) > 1 else "")),
        ("trees", f"{plan.trees:,} for each action, in {plan.steps:,} transitions"),
        ("objective", objective(planner)),
        ("start", naming.state(mdp, root)),
    ]
    most, whole_error = plan.foresight[plan.action], errors.get(plan.action, 0.0)
    if most > MOSTLY * whole_error > 1e-9 * abs(plan.q[plan.action]):
        reason = "as states seldom recur: add trees or, if states are real numbers, train a policy"
        findings.append(("bound", f"The best Q̂ may be too high by up to {most:.2g}, {reason}."))
    if planner.sees_more:
        findings.append(
            ("bound", "Q̂ is for one who sees the whole state. A policy sees part, and may earn less.")
        )
    if confidence:
        verdict = "met" if plan.confident else "not met: the budget ended first"
        findings.append((f"confidence {confidence:g}", verdict))
    return f"{aligned(table)}\n\n{aligned(findings)}"


def run(config: Config) -> None:
    planner = watched("preparing the model", lambda: make_planner(config))
    state, seed = config["state"], whole("seed", config["seed"])
    mdp = planner.mdps[0]
    state = typed_state(mdp, state)
    root, plan = planner.checked(state), watched("planning", lambda: planner.plan(state, seed))
    theorem = watched("looking for a bound", lambda: planner.theorem(planner.model_from(state)))
    bound = theorem.bound(plan.trees) if theorem and not planner.confidence else None
    if rows := config["study"]:
        from pgtrain.reports import convergence

        rows = watched(
            "studying", lambda: call("study", convergence.study, config["study"], planner, state, seed)
        )

    out = folder.claim_for("plan", config)
    summary = {
        "action": plan.action,
        "q": q_by_action(plan, mdp.spaces),
        "foresight": plan.foresight[plan.action],
        "wrong_chance": plan.wrong_chance,
        "bound": bound,
    }
    summary |= {"confident": plan.confident, "trees": plan.trees, "steps": plan.steps, "study": rows or None}
    summary |= {"action_name": naming.action(mdp, plan.action), "start": naming.state(mdp, root)}
    write_json(out / SUMMARY, summary)
    print(text(plan, bound, planner, root))
    if rows:
        convergence.plot_study(out / "convergence.png", rows)
        cells = [
            (str(row["trees"]), f"{row['wrong_share']:.3g}", f"{row['value_error']:.3g}") for row in rows
        ]
        print("\n" + aligned([("trees", "wrong", "error of the value"), *cells]))
    print(f"files: {out}")
