"""`pgtrain check`. It writes no files, and fails if it finds a mistake."""

from pgtrain.checks import InputError, whole
from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.env import EventEnv
from pgtrain.exact.enumeration import finite_model
from pgtrain.exact.model import OutOfReach
from pgtrain.reports.evaluation import MAX_STATES
from pgtrain.reports.tables import aligned
from pgtrain.simulation.inspection import first_mistake, long_run_mistake
from pgtrain.simulation.paths import compiles


def run(config: Config) -> None:
    env, seed = build_env(config["env"], vetted=False), whole("seed", config["seed"])
    steps = whole("steps", config["steps"], at_least=1)
    if mistake := first_mistake(env, steps, seed) or long_run_mistake(env, seed):
        raise InputError(str(mistake))
    try:
        exact = f"{finite_model(env, MAX_STATES if compiles(env) else 5000).size:,} states"
    except OutOfReach:
        exact = "out of reach" if isinstance(env, EventEnv) else "none, as it gives only a step"
    rows = [
        ("objective", "expected return" if env.episodic else "reward per unit time"),
        ("runs as", "compiled code" if compiles(env) else "plain Python"),
        ("exact model", exact),
        ("mistakes", f"none found in {steps:,} checked steps"),
    ]
    print(aligned(rows))
