"""`pgtrain plan`."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.cli.saved import saved_parts
from pgtrain.env import Env
from pgtrain.inputs.checks import InputError, call, whole
from pgtrain.inspection.search import quick_check
from pgtrain.planning.planner import Plan, Planner
from pgtrain.reports import convergence
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.terminal import aligned
from pgtrain.simulation.mdp import describe
from pgtrain.spaces import Spaces
from pgtrain.storage import folder
from pgtrain.storage.files import SUMMARY, write_json
from pgtrain.tables import TableModel
from pgtrain.tables.objective import state_named

MOST_CELLS_OF_Q = 1_000_000


def make_planner(config: Config) -> Planner:
    is_fresh = config["checkpoint"] is None
    mdp, policy = (quick_check(describe(build_env(config["env"]))), None) if is_fresh else saved_parts(config)
    options = {
        key: config[key] for key in inspect.signature(Planner).parameters if key not in ("env", "policy")
    }
    if options["average_reward"] is None:
        evaluator = Evaluator(mdp, steps=1e6, max_states=0)
        options["average_reward"] = 0.0 if policy is None or mdp.episodic else evaluator.score(policy).value
    periods = config["periods"]
    if periods is not None and not (
        isinstance(periods, list) and all(isinstance(item, dict) for item in periods)
    ):
        raise InputError("periods takes changed env keys, as in periods=[{penalty:4},{}].")
    return Planner(
        mdp if periods is None else [_changed(mdp.env, item) for item in periods], policy=policy, **options
    )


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


def text(plan: Plan, bound: float | None, confidence: float | None, names: list[str] | None = None) -> str:
    def named(action: Any) -> str:
        return names[action] if names else str(action)

    errors = plan.standard_errors or {}
    table = [("action", "Q̂", "standard error", "")]
    for action, value in plan.q.items():
        error = f"{errors[action]:.2g}" if errors else "unknown"
        table.append((named(action), f"{value:.6g}", error, "← best" if action == plan.action else ""))
    wrong = "unknown from one batch" if plan.wrong_chance is None else f"about {plan.wrong_chance:.2g}"
    proven = "does not apply, or its inputs are unknown" if bound is None else f"{bound:.2g}"
    forced = ", the only feasible action: set state=[…] to plan from elsewhere" * (len(plan.q) == 1)
    findings = [
        ("choice", f"{named(plan.action)}{forced}"),
        ("chance it is wrong", wrong),
        ("Theorem 3.1's bound", proven + ("  (above 1, so it says nothing)" if (bound or 0) > 1 else "")),
        ("trees", f"{plan.trees:,} for each action, in {plan.steps:,} transitions"),
    ]
    if confidence:
        verdict = "met" if plan.confident else "not met: the budget ended first"
        findings.append((f"confidence {confidence:g}", verdict))
    return f"{aligned(table)}\n\n{aligned(findings)}"


def run(config: Config) -> None:
    planner, state, seed = make_planner(config), config["state"], whole("seed", config["seed"])
    env, names = planner.mdps[0].env, None
    if isinstance(env, TableModel):
        names = [*map(str, env.action_names or ())]
        is_number = type(state[0] if isinstance(state, list) and len(state) == 1 else state) is int
        # Where no name is a number, a number still counts the states from 0.
        if state is not None and not (
            is_number and not any(name.lstrip("-").isdigit() for name in env.state_names)
        ):
            state = state_named("state", state, env.state_names)
    plan = planner.plan(state, seed)
    theorem = planner.theorem(planner.model_from(state))
    bound = theorem.bound(plan.trees) if theorem and not planner.confidence else None
    rows = config["study"] and call("study", convergence.study, config["study"], planner, state, seed)

    out = folder.claim_for("plan", config)
    summary = {
        "action": plan.action,
        "q": q_by_action(plan, planner.mdps[0].spaces),
        "wrong_chance": plan.wrong_chance,
        "bound": bound,
    }
    summary |= {"confident": plan.confident, "trees": plan.trees, "steps": plan.steps, "study": rows or None}
    if names and isinstance(plan.action, int):
        summary["action_name"] = names[plan.action]
    write_json(out / SUMMARY, summary)
    print(text(plan, bound, planner.confidence, names))
    if rows:
        convergence.plot_study(out / "convergence.png", rows)
        cells = [
            (str(row["trees"]), f"{row['wrong_share']:.3g}", f"{row['value_error']:.3g}") for row in rows
        ]
        print("\n" + aligned([("trees", "wrong", "error of the value"), *cells]))
    print(f"files: {out}")
