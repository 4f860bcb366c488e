"""`pgtrain solve`."""

import math
import sys
from typing import Any

import numpy as np

from pgtrain.cli.ahead import compiling_ahead
from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.core.checks import InputError, whole
from pgtrain.core.waiting import watched
from pgtrain.decisions.ranges import listed_record
from pgtrain.env import Array
from pgtrain.evaluation import naming
from pgtrain.evaluation.intervals import Estimate
from pgtrain.evaluation.kpi_figures import kpi_figures
from pgtrain.exact import objective
from pgtrain.exact.enumeration import Enumeration, finite_model
from pgtrain.exact.model import Model
from pgtrain.inspection.search import quick_check
from pgtrain.policies.solution_table import SolutionTable
from pgtrain.reports.terminal import aligned, kpi_rows, proven, tails
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.storage import catalogue, folder
from pgtrain.storage.files import LAST, SUMMARY, write_json
from pgtrain.storage.solution import write_solution


def _cut(model: Model, mass: float | None) -> list[tuple[str, str]]:
    if mass is None:
        return []
    if not model.is_cut_off:
        matters = ", so this is not the optimum without it" if mass > objective.MOST_MASS_AT_CUT else ""
        return [
            ("limit", f"the optimal policy spends {mass:.2g} of its time at the limit that you set{matters}")
        ]
    if model.mdp.objective.episodic:
        return [("cut off", f"the optimal policy reaches the cut with chance {mass:.1g}")]
    return [("cut off", f"the optimal policy spends {mass:.1g} of its time at the cut")]


def _solved(mdp: MDP, max_states: int) -> tuple[Model, objective.Optimum]:
    model = watched("listing the states", lambda: finite_model(mdp, max_states, roomy=False))
    return model, watched("solving", lambda: objective.proven_optimum(model))


def _chances(model: Model, best: objective.Optimum) -> Array | None:
    """By (period, state, head, choice), where the optimum randomises among plain choices."""
    if not best.mixture or model.mdp.spaces.is_mixed or np.isin(best.mixture.weights, (0, 1)).all():
        return None
    probs = np.zeros((len(best.plan), *model.masks.shape))
    for period, weights in zip(probs, best.mixture.weights, strict=True):
        np.add.at(period, (model.owner[:, None], np.arange(probs.shape[2]), model.actions), weights[:, None])
    return probs


def _score(model: Model, table: SolutionTable) -> Estimate:
    """Of the policy as it will be loaded."""
    from pgtrain.evaluation.scorer import exact_estimate

    policy = catalogue.built_in("pgtrain.models.solution.Solution").of(model.mdp.spaces, table)
    return exact_estimate(model, policy, policy.greedy)


def run(config: Config) -> None:
    mdp, max_states = (
        describe(build_env(config["env"])),
        whole("max_states", config["max_states"], at_least=1),
    )
    with compiling_ahead(Enumeration(mdp, max_states).compile, mdp.can_branch and "numba" not in sys.modules):
        watched("compiling", lambda: quick_check(mdp).is_users and mdp.compiles)
        model, best = mdp.faithfully(lambda used: _solved(used, max_states))

    actions = model.actions[model.cut.wide_plan if model.cut else best.plan]
    table = SolutionTable(model.observations, actions, _chances(model, best))
    found = Estimate(best.value)
    if mdp.kpis or not table.tells_all_apart:
        found = watched("scoring the policy", lambda: _score(model, table))
    summary: dict[str, Any] = {
        "optimum": best.value,
        "optimum_error": best.error,
        "states": model.size,
        "mass_at_cut": best.mass_at_cut,
        "tail_mass": model.tail_mass,
        "objective_kind": naming.objective(mdp, model),
        "start": naming.start(mdp),
    } | kpi_figures(mdp, found, found, {}, best)
    is_cut = best.mass_at_cut is not None or bool(model.tail_mass)
    rows = [("optimum", proven(best.value, best.error, is_cut, ".8g"))]
    rows += [
        *kpi_rows(summary),
        ("objective", summary["objective_kind"]),
        ("start", summary["start"]),
        ("states", f"{model.size:,}"),
        *_cut(model, best.mass_at_cut),
        *([tails(model.tail_mass)] if model.tail_mass else []),
    ]
    if not table.tells_all_apart:
        summary["objective"] = found.value
        rows.append(("saved policy", f"{summary['objective']:.8g}  (some states share an observation)"))
    elif not math.isclose(found.value, best.value, rel_tol=1e-5, abs_tol=1e-9):
        summary["objective"] = found.value
        rows.append(("saved policy", f"{found.value:.8g}  (it cannot randomise as the optimum does)"))

    out = folder.claim_for("solve", config)
    ranges = listed_record(mdp, model.states)
    watched("saving the policy", lambda: write_solution(out / LAST, table, mdp.env, mdp.spaces, ranges))
    write_json(out / SUMMARY, {"objective": best.value, "exact": True} | summary)
    print(aligned([*rows, ("files", str(out))]))
    if not summary["constraints_met"]:
        raise InputError("The saved policy misses a limit that the optimum meets: use pgtrain train.")
