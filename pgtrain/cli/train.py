"""`pgtrain train`."""

import inspect
import sys
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import nn

from pgtrain.cli import edits, local_ranks, resume
from pgtrain.cli.ahead import compiling_ahead
from pgtrain.cli.build import arguments_of, build, build_env
from pgtrain.cli.build_policy import fresh_parts
from pgtrain.cli.composing import Composition
from pgtrain.cli.config import Config, is_a_race, section_of
from pgtrain.core.checks import InputError, call, whole
from pgtrain.core.waiting import silenced
from pgtrain.env import Env
from pgtrain.estimators.ranks import ALONE
from pgtrain.reports.terminal import unmet_limits
from pgtrain.storage import catalogue, folder
from pgtrain.training import cluster
from pgtrain.training.job import Job
from pgtrain.training.resuming import Resumption
from pgtrain.training.settings import Settings, with_one_budget
from pgtrain.training.starting import start

if TYPE_CHECKING:
    from pgtrain.training.run import Result


def _prepare(job: Job) -> None:
    """What a forked copy does while this process imports Lightning."""
    torch.set_num_threads(1)  # Its other threads were not copied.
    if job.mdp.compiles:  # Plain Python gains nothing, and may write to files.
        start(job, ALONE, None, torch.device("cpu"))


def run(composed: Composition) -> None:
    result = train(composed)
    if result.summary:
        from pgtrain.training.summary import in_words

        print(in_words(result.summary, ("files", str(result.folder))))
        if unmet := unmet_limits(result.summary):
            raise InputError(f"{unmet} The run is saved in {result.folder}.")


def train(composed: Composition) -> "Result":
    config, keys = composed.config, composed.keys
    resumption, asked = None, {}
    if config["resume"] is not None:
        resumption, asked = Resumption(str(config["resume"])), resume.typed(composed)
        typed = edits.typed_env(config, keys)
        if "_target_" in asked.get("env", ()) and edits.names_its_own_model(config, typed, resumption.saved):
            resumption.remarks += edits.kept_values(config, typed, resumption.saved)
        config = resume.resumed_config(resumption, asked)
        if resumption.ranks > 1 and not cluster.is_launched():
            config["trainer"].setdefault("devices", resumption.ranks // config["trainer"].get("num_nodes", 1))
    config = with_one_budget(config, composed.typed)
    if cluster.is_first_rank():
        folder.check_free(config["out"], resumption.own_folder(config["out"]) if resumption else None)
    with local_ranks.started(config["trainer"], composed) as lost:
        job, logger = _job(config, resumption, asked, keys), config["logger"]
        wandb = build("logger", logger) if "_target_" in logger else call("logger", lambda: None, logger)

        is_worthwhile = "lightning" not in sys.modules and job.mdp.can_branch and not job.resumption
        with compiling_ahead(partial(_prepare, job), is_worthwhile):
            from pgtrain.training.outputs import Destination  # Lightning is slow to import, so it comes last.
            from pgtrain.training.run import Run

            job.settings = replace(job.settings, trainer=arguments_of("trainer", config["trainer"]))
            ready = Run(job, lost)
        out = config["out"] or partial(folder.fresh_name, "train")
        destination = Destination(out, config, partial(resume.command, config), wandb)
        return ready.execute(destination, every_rank_reports=False)


def _parts(
    config: Config, resumption: Resumption | None, asked: Config, given: Collection[str]
) -> tuple[Env, nn.Module | None]:
    """There is no policy yet where a race is to choose it."""
    if resumption:
        env, policy = resume.resumed_parts(resumption, asked)
        return env, None if resumption.chose_its_policy else policy
    if is_a_race(config) and not config["policy"]:
        torch.manual_seed(whole("seed", config["seed"]))
        return build_env(config["env"]), None
    return fresh_parts(config, given)


def _job(config: Config, resumption: Resumption | None, asked: Config, given: Collection[str]) -> Job:
    env, policy = _parts(config, resumption, asked, given)
    is_open = is_a_race(config) and not resumption and "algo" not in map(section_of, given)
    algo = None if is_open else build("algo", config["algo"])
    keys = {key: config[key] for key in inspect.signature(Settings).parameters}
    with silenced((settings := Settings(**keys)).is_quiet):
        job = Job(env, policy, algo, settings, resumption, resume.fixed_keys(asked))
    if is_open:
        config["algo"] = catalogue.config_of(job.algo)
    return job
