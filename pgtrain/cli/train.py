"""`pgtrain train`."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import nn

from pgtrain import catalogue
from pgtrain.checks import call, whole
from pgtrain.cli import local_ranks, resume
from pgtrain.cli.build import arguments_of, build, build_env, fresh_parts
from pgtrain.cli.config import Config, is_a_race
from pgtrain.env import Env
from pgtrain.estimators import Auto, Discounted
from pgtrain.reports.evaluation import Evaluator
from pgtrain.training import cluster, folder
from pgtrain.training.resuming import Resumption
from pgtrain.training.settings import Settings
from pgtrain.training.wandb_settings import Wandb
from pgtrain.tuning.entrants import races_by_default

if TYPE_CHECKING:
    from pgtrain.training.run import Result


def run(config: Config, overrides: Sequence[str]) -> None:
    result = train(config, overrides)
    if result.summary:
        from pgtrain.training.summary import in_words

        print(in_words(result.summary, ("files", str(result.folder))))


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
        return _train(config, resumption, asked, lost, {item.partition("=")[0] for item in overrides})


def _parts(config: Config, resumption: Resumption | None, asked: Config) -> tuple[Env, nn.Module | None]:
    """There is no policy yet where a race is to choose it."""
    if resumption:
        env, policy = resume.resumed_parts(resumption, asked)
        return env, None if resumption.chose_its_policy else policy
    if is_a_race(config) and not config["policy"]:
        torch.manual_seed(whole("seed", config["seed"]))
        return build_env(config["env"]), None
    return fresh_parts(config)


def _train(
    config: Config,
    resumption: Resumption | None,
    asked: Config,
    lost: Callable[[], bool],
    typed_keys: set[str],
) -> "Result":
    env, policy = _parts(config, resumption, asked)
    algo = build("algo", config["algo"])
    if (
        isinstance(algo, Auto)
        and not resumption
        and "algo" not in typed_keys
        and not races_by_default(policy)
    ):
        algo, config["algo"] = Discounted(), catalogue.describe(Discounted())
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
