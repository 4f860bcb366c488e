"""`pgtrain solve`."""

import torch

from pgtrain import catalogue, checkpoint
from pgtrain.checks import whole
from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.exact import objective
from pgtrain.exact.enumeration import finite_model
from pgtrain.files import LAST, SUMMARY, write_json
from pgtrain.reports.tables import aligned
from pgtrain.training import folder


def run(config: Config) -> None:
    if config["out"] is not None:
        folder.check_unused(config["out"])
    env = build_env(config["env"])
    model = finite_model(env, whole("max_states", config["max_states"], at_least=1))
    optimum, chosen, mass = objective.solve_for(env, model)

    family = catalogue.policies()["pgtrain.models.solution.Solution"]
    actions = torch.from_numpy(model.actions.astype("int16")[chosen])
    policy = family.of(env.spaces, torch.from_numpy(model.observations), actions)  # type: ignore[attr-defined]
    summary = {"optimum": optimum, "states": model.size, "mass_at_cut": mass}
    rows = [("optimum", f"{optimum:.8g}"), ("states", f"{model.size:,}")]
    if mass is not None:
        rows.append(("cut off", f"the optimal policy spends {mass:.0e} of its time at the cut"))
    if len(policy.keys.unique()) < model.size:
        summary["objective"] = objective.objective_of(model, policy)
        rows.append(("saved policy", f"{summary['objective']:.8g}  (some states share an observation)"))

    out = folder.claim(config["out"] or folder.fresh_name("solve"), config)
    checkpoint.write(out / LAST, checkpoint.contents(policy, env))
    write_json(out / SUMMARY, {"objective": optimum, "exact": True} | summary)
    print(aligned([*rows, ("files", str(out))]))
