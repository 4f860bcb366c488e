"""`pgtrain train`."""

import inspect
from typing import TYPE_CHECKING

from pgtrain.checks import call
from pgtrain.cli.build import arguments_of, build, fresh_parts
from pgtrain.cli.config import Config
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.tables import aligned, summary_rows
from pgtrain.training import folder

if TYPE_CHECKING:
    from pgtrain.training.run import Run


def prepare(config: Config) -> "Run":
    env, policy = fresh_parts(config)
    algo = build("algo", config["algo"])
    algo.check(env)
    call("evaluation", Evaluator, config["evaluation"], env, config["seed"])

    from pgtrain.training.run import (
        Run,
        Settings,
    )  # Lightning is slow to import, so mistakes are found first.

    settings = {key: config[key] for key in inspect.signature(Settings).parameters}
    settings["trainer"] = arguments_of("trainer", config["trainer"])
    return Run(env, policy, algo, Settings(**settings))


def run(config: Config) -> None:
    if config["out"] is not None:
        folder.check_unused(config["out"])
    training = prepare(config)
    logger = config["logger"]
    wandb = build("logger", logger) if "_target_" in logger else call("logger", lambda: None, logger)
    out = config["out"] or folder.fresh_name("train")
    result = training.execute(out, config, wandb)
    print(aligned([*summary_rows(result.summary), ("files", str(out))]))
