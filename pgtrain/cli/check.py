"""`pgtrain check`. It writes no files, and fails if it finds a mistake."""

from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.env import EventEnv
from pgtrain.exact.enumeration import finite_model
from pgtrain.exact.model import OutOfReach
from pgtrain.inputs.checks import InputError, whole
from pgtrain.inspection.long_run import long_run_mistake
from pgtrain.inspection.search import first_mistake
from pgtrain.reports.evaluation import MAX_STATES
from pgtrain.reports.terminal import aligned
from pgtrain.simulation.mdp import describe


def run(config: Config) -> None:
    mdp, seed = describe(build_env(config["env"])), whole("seed", config["seed"])
    steps = whole("steps", config["steps"], at_least=1)
    if mistake := first_mistake(mdp, steps, seed) or long_run_mistake(mdp, seed):
        raise InputError(str(mistake))
    try:
        exact = f"{finite_model(mdp, mdp.by_cost(MAX_STATES, 5000)).size:,} states"
    except OutOfReach:
        exact = "out of reach" if isinstance(mdp.env, EventEnv) else "none, as it gives only a step"
    rows = [
        ("objective", "expected return" if mdp.episodic else "reward per unit time"),
        ("runs as", mdp.runs_as),
        ("exact model", exact),
        ("mistakes", f"none found in {steps:,} checked steps"),
    ]
    print(aligned(rows))
