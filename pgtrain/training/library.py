"""Training from Python objects, without a config."""

import logging
import os
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from torch import nn

from pgtrain.core.checks import InputError, call
from pgtrain.core.waiting import silenced
from pgtrain.env import Env
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.reports.terminal import unmet_limits
from pgtrain.storage import catalogue, folder
from pgtrain.storage.stored_rule import mention
from pgtrain.training import cluster, loggers, requeueing
from pgtrain.training.job import Job
from pgtrain.training.notebook import in_a_notebook
from pgtrain.training.outputs import Destination
from pgtrain.training.resuming import Resumption
from pgtrain.training.run import Result, Run
from pgtrain.training.settings import Settings, with_one_budget
from pgtrain.training.summary import in_words
from pgtrain.training.trainer_options import listed

log = logging.getLogger(__name__)


@requeueing.survives
def train(
    env: Env,
    policy: nn.Module | None = None,
    algo: Algorithm | Auto | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    logger: Any = None,
    **settings: Any,
) -> Result:
    """Find a policy for a model, and score it. What is left out is chosen by a race.

    Args:
        env: the model, an instance of `Env`.
        policy: any torch module from observations to logits. It is trained in place.
        algo: an algorithm from `pgtrain.estimators`.
        out: a new folder for the checkpoints, metrics, summary and plot. By default nothing is written.
        resume: a run folder or checkpoint to go on from. Make the first three arguments as before.
        logger: "wandb", "csv", "tensorboard", a `Wandb`, a Lightning logger, or a list of them.
            With no `out`, all but Lightning's get a new folder under runs/.
        settings: the top-level keys of a config, such as `steps`, `seconds`, `seed`, `engine` and `trainer`.

    Returns:
        A `Result`, with the trained `policy` and its `summary`. In a notebook, an interrupt ends training
        and returns the result so far. Elsewhere it raises a `KeyboardInterrupt`, which has the `policy`.

    Example:
        >>> from pgtrain.envs.admission import Admission
        >>> from pgtrain.models.threshold import Threshold
        >>> env = Admission()
        >>> train(env, Threshold(env.spaces), steps=1e6).summary["gap"] < 0.1
        True
    """
    if isinstance(policy, Algorithm | Auto):
        raise InputError("The second argument is the policy: write train(env, algo=...).")
    if algo is not None and not isinstance(algo, Algorithm | Auto):
        raise InputError(f"algo is {algo!r}: give an instance, such as pgtrain.estimators.Discounted().")
    if not isinstance(env, Env):
        raise InputError(f"env is a {type(env).__name__}: give a pgtrain.Env, as from pgtrain.gym.make(id).")
    resumption = None if resume is None else Resumption(resume)
    names = [field.name for field in fields(Settings)]
    earlier = {name: resumption.config.get(name) for name in names} if resumption else {}
    if "trainer" not in settings and earlier:
        earlier["trainer"] = _without_classes(earlier["trainer"] or {})
    earlier = with_one_budget(earlier | settings, settings)
    logs = loggers.chosen("logger", logger)
    chosen, given = call("", Settings, earlier), earlier.get("trainer") or {}
    if cluster.is_first_rank():
        folder.check_free(out, resumption.own_folder(out) if resumption else None)
    else:  # Every rank runs the whole script, even a call that asks for one.
        out = None
    with silenced(chosen.is_quiet):
        job = Job(env, policy, algo, chosen, resumption)
    config = {
        "env": catalogue.config_of(env),
        "policy": {} if job.policy is None else catalogue.config_of(job.policy.core()),
        "algo": catalogue.config_of(job.algo),
        **vars(chosen),
        # Objects, such as callbacks, cannot be saved for a resumed run.
        "trainer": {key: value for key, value in given.items() if catalogue.plain(value) == value},
    }
    if ours := next((item for item in logs if not isinstance(item, Logger)), None):
        config["logger"] = catalogue.config_of(ours)
    wants_a_folder = out is None and "csv" in listed("logger", logger) and cluster.is_first_rank()
    home = partial(folder.fresh_name, "train") if wants_a_folder else out
    result = Run(job).execute(Destination(home, config, _how_to_resume, logs))
    prints = given.get("enable_progress_bar", True) and cluster.is_first_rank() and not in_a_notebook()
    if "race" in result.summary and prints:
        print(in_words(result.summary), file=sys.stderr)
    if result.summary:
        mention(result.policy.recommended_rule, "result.policy")
    if unmet := unmet_limits(result.summary):
        log.warning("warning: %s", unmet)
    return result


def _how_to_resume(home: Path, *keys: str) -> str:
    return f"pgtrain.train({', '.join(['…', f'resume={str(home)!r}', *keys])})"


def _without_classes(trainer: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint is not trusted, so the callbacks and loggers that it names are not imported."""
    named = [key for key, value in trainer.items() if catalogue.targets_in(value, key)]
    for key in named:
        log.warning(
            "warning: the run had trainer.%s, which pgtrain will not import unasked: give it again.", key
        )
    return {key: value for key, value in trainer.items() if key not in named}
