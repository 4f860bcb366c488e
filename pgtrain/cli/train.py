"""`pgtrain train`."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from pgtrain.checks import call
from pgtrain.cli import local_ranks, resume
from pgtrain.cli.build import arguments_of, build, fresh_parts
from pgtrain.cli.config import Config
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.tables import aligned, summary_rows
from pgtrain.training import cluster, folder
from pgtrain.training.resuming import Resumption
from pgtrain.training.settings import Settings
from pgtrain.training.wandb_settings import Wandb

if TYPE_CHECKING:
    from pgtrain.training.run import Result


def run(config: Config, overrides: Sequence[str]) -> None:
    result = train(config, overrides)
    if result.summary:
        print(aligned([*summary_rows(result.summary), ("files", str(result.folder))]))


def train(config: Config, overrides: Sequence[str]) -> "Result":
    resumption, asked = None, {}
    if config["resume"] is not None:
        resumption, asked = Resumption(str(config["resume"])), resume.typed(config, list(overrides))
        config = resume.resumed_config(resumption, asked)
        if resumption.ranks > 1 and not cluster.is_launched():
            config["trainer"].setdefault("devices", resumption.ranks // config["trainer"].get("num_nodes", 1))
    if cluster.is_first_rank():
        folder.check_free(config["out"], resumption.own_folder(config["out"]) if resumption else None)
    with local_ranks.started(config["trainer"], list(overrides)) as lost:
        return _train(config, resumption, asked, lost)


def _train(
    config: Config, resumption: Resumption | None, asked: Config, lost: Callable[[], bool]
) -> "Result":
    env, policy = resume.resumed_parts(resumption, asked) if resumption else fresh_parts(config)
    algo = build("algo", config["algo"])
    algo.check(env)
    call("evaluation", Evaluator, config["evaluation"], env, config["seed"])  # Only to check its keys.
    keys = {key: config[key] for key in inspect.signature(Settings).parameters}
    keys["trainer"] = arguments_of("trainer", config["trainer"])
    settings = Settings(**keys)
    logger = config["logger"]
    wandb: Wandb | None = (
        build("logger", logger) if "_target_" in logger else call("logger", lambda: None, logger)
    )

    from pgtrain.training.run import Run  # Lightning is slow to import, so mistakes are found first.

    training = Run(env, policy, algo, settings, resumption, lost)
    out = config["out"] or partial(folder.fresh_name, "train")
    return training.execute(out, config, wandb, partial(resume.command, config), every_rank_reports=False)
