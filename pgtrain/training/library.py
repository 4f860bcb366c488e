"""Training from Python objects, without a config."""

import os
import sys
from dataclasses import fields
from typing import Any

from torch import nn

from pgtrain.env import Env
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.inputs.checks import InputError, call
from pgtrain.storage import catalogue, folder
from pgtrain.training import cluster
from pgtrain.training.job import Job
from pgtrain.training.outputs import Destination
from pgtrain.training.resuming import Resumption
from pgtrain.training.run import Result, Run
from pgtrain.training.settings import Settings
from pgtrain.training.summary import in_words


def train(
    env: Env,
    policy: nn.Module | None = None,
    algo: Algorithm | Auto | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Find a policy for a model, and score it. What is left out is chosen by a race.

    Args:
        env: the model, an instance of `Env`.
        policy: any torch module from observations to logits. It is trained in place.
        algo: an algorithm from `pgtrain.estimators`.
        out: a new folder for the checkpoints, metrics, summary and plot. By default nothing is written.
        resume: a run folder or checkpoint to go on from. Make the first three arguments as before.
        settings: the top-level keys of a config, such as `steps`, `seed`, `engine` and `trainer`.

    Returns:
        A `Result`, with the trained `policy` and its `summary`.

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
    earlier = {name: resumption.config[name] for name in names} if resumption else {}
    chosen, given = call("", Settings, earlier | settings), (earlier | settings).get("trainer") or {}
    if cluster.is_first_rank():
        folder.check_free(out, resumption.own_folder(out) if resumption else None)
    else:  # Every rank runs the whole script, even a call that asks for one.
        out = None
    job = Job(env, policy, algo, chosen, resumption)
    config = {
        "env": catalogue.config_of(env),
        "policy": {} if job.policy is None else catalogue.config_of(job.policy.core()),
        "algo": catalogue.config_of(job.algo),
        **vars(chosen),
        # Objects, such as callbacks, cannot be saved for a resumed run.
        "trainer": {key: value for key, value in given.items() if catalogue.plain(value) == value},
    }
    result = Run(job).execute(
        Destination(out, config, lambda home: f"pgtrain.train(…, resume={str(home)!r})")
    )
    if "race" in result.summary and given.get("enable_progress_bar", True) and cluster.is_first_rank():
        print(in_words(result.summary), file=sys.stderr)
    return result
