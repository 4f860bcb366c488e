"""`pgtrain solve`."""

import torch

from pgtrain import checkpoint
from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.exact import objective
from pgtrain.exact.enumeration import finite_model
from pgtrain.inputs.checks import whole
from pgtrain.inspection.patience import watched
from pgtrain.inspection.search import quick_check
from pgtrain.reports.terminal import aligned
from pgtrain.simulation.mdp import describe
from pgtrain.storage import catalogue, folder
from pgtrain.storage.files import LAST, SUMMARY, write_json


def run(config: Config) -> None:
    mdp = quick_check(describe(build_env(config["env"])))
    max_states = whole("max_states", config["max_states"], at_least=1)
    model = watched("listing the states", lambda: finite_model(mdp, max_states))
    optimum, chosen, mass = watched("solving", lambda: objective.solve_uncut(model))

    family = catalogue.built_in("pgtrain.models.solution.Solution")
    actions = torch.from_numpy(model.actions.astype("int16")[chosen])
    policy = family.of(mdp.spaces, torch.from_numpy(model.observations), actions)
    summary = {"optimum": optimum, "states": model.size, "mass_at_cut": mass, "tail_mass": model.tail_mass}
    rows = [("optimum", f"{optimum:.8g}"), ("states", f"{model.size:,}")]
    if mass is not None:
        share = (
            f"reaches the cut with chance {mass:.1g}"
            if mdp.episodic
            else f"spends {mass:.1g} of its time at the cut"
        )
        rows.append(("cut off", f"the optimal policy {share}"))
    if model.tail_mass:
        rows.append(
            (
                "tails",
                f"outcomes with at most {model.tail_mass:.1g} of a step's chance are merged with nearer ones",
            )
        )
    if len(policy.keys.unique()) < model.size:
        summary["objective"] = objective.objective_of(model, policy)
        rows.append(("saved policy", f"{summary['objective']:.8g}  (some states share an observation)"))

    out = folder.claim_for("solve", config)
    checkpoint.write(out / LAST, checkpoint.contents(policy, mdp.env))
    write_json(out / SUMMARY, {"objective": optimum, "exact": True} | summary)
    print(aligned([*rows, ("files", str(out))]))
