"""Training from Python objects, without a config."""

import os
from dataclasses import fields
from typing import Any

from torch import nn

from pgtrain import catalogue
from pgtrain.checks import InputError, call
from pgtrain.env import Env
from pgtrain.estimators import Discounted
from pgtrain.estimators.learner import Algorithm
from pgtrain.policy import Policy
from pgtrain.simulation.inspection import vet
from pgtrain.training import cluster, folder
from pgtrain.training.resuming import Resumption
from pgtrain.training.run import Result, Run
from pgtrain.training.settings import Settings


def train(
    env: Env,
    policy: nn.Module,
    algo: Algorithm | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Train `policy` in place. With `out`, write a run folder there.

    `settings` are the top-level keys of a config, such as `steps`, `seed`, `engine` and `trainer`. To go on
    with a run, give `resume` its folder or checkpoint, and make the other three as they were first made.
    """
    algo, names = algo or Discounted(), [field.name for field in fields(Settings)]
    if not isinstance(algo, Algorithm):
        raise InputError(f"algo is {algo!r}: give an instance, such as pgtrain.estimators.Discounted().")
    if not isinstance(env, Env):
        raise InputError(
            f"env is a {type(env).__name__}: give a pgtrain.Env, as from pgtrain.envs.gym.make(id)."
        )
    resumption = None if resume is None else Resumption(resume)
    earlier = {name: resumption.config[name] for name in names} if resumption else {}
    chosen = call("", Settings, earlier | settings)
    if cluster.is_first_rank():
        folder.check_free(out, resumption.own_folder(out) if resumption else None)
    algo.check(env)
    vet(env)
    run = Run(env, policy, algo, chosen, resumption)
    if not cluster.is_first_rank():  # Every rank runs the whole script, even a call that asks for one.
        out = None
    core = run.policy.core()
    config: dict[str, Any] = {
        "env": catalogue.describe(env),
        "policy": {"_target_": catalogue.path_of(type(core))}
        | (core.options() if isinstance(core, Policy) else {}),
        "algo": catalogue.describe(algo),
    } | {name: getattr(chosen, name) for name in names}
    given = config["trainer"] or {}  # Objects, such as callbacks, cannot be saved for a resumed run.
    config["trainer"] = {key: value for key, value in given.items() if catalogue.plain(value) == value}
    return run.execute(out, config, None, lambda home: f"pgtrain.train(…, resume={str(home)!r})")
