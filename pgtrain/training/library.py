"""Training from Python objects, without a config."""

import os
import sys
from dataclasses import fields
from typing import Any

from torch import nn

from pgtrain import catalogue
from pgtrain.checks import InputError, call
from pgtrain.env import Env
from pgtrain.estimators import Auto, Discounted
from pgtrain.estimators.learner import Algorithm
from pgtrain.policy import Policy
from pgtrain.simulation.inspection import vet
from pgtrain.training import cluster, folder
from pgtrain.training.resuming import Resumption
from pgtrain.training.run import Result, Run
from pgtrain.training.settings import Settings
from pgtrain.training.summary import in_words
from pgtrain.tuning.entrants import build_policy, races_by_default


def train(
    env: Env,
    policy: nn.Module | None = None,
    algo: Algorithm | Auto | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Find a policy for `env`. With `out`, write a run folder there.

    What is left out is chosen by a race. A `policy` that is given is trained in place.

    `settings` are the top-level keys of a config, such as `steps`, `seed`, `engine` and `trainer`. To go on
    with a run, give `resume` its folder or checkpoint, and make the other three as they were first made.
    """
    if isinstance(policy, Algorithm | Auto):
        raise InputError("The second argument is the policy: write train(env, algo=...).")
    if algo is not None and not isinstance(algo, Algorithm | Auto):
        raise InputError(f"algo is {algo!r}: give an instance, such as pgtrain.estimators.Discounted().")
    if not isinstance(env, Env):
        raise InputError(
            f"env is a {type(env).__name__}: give a pgtrain.Env, as from pgtrain.envs.gym.make(id)."
        )
    resumption = None if resume is None else Resumption(resume)
    algo, names = algo or _default_algorithm(policy, resumption), [field.name for field in fields(Settings)]
    earlier = {name: resumption.config[name] for name in names} if resumption else {}
    chosen = call("", Settings, earlier | settings)
    if cluster.is_first_rank():
        folder.check_free(out, resumption.own_folder(out) if resumption else None)
    algo.check(env)
    vet(env)
    if policy is None and not isinstance(algo, Auto):
        policy = build_policy({"policy": "mlp"}, env, chosen.seed)
    run = Run(env, policy, algo, chosen, resumption)
    if not cluster.is_first_rank():  # Every rank runs the whole script, even a call that asks for one.
        out = None
    core = run.policy.core()
    described = {"_target_": catalogue.path_of(type(core))} | (
        core.options() if isinstance(core, Policy) else {}
    )
    config: dict[str, Any] = {
        "env": catalogue.describe(env),
        "policy": {} if policy is None else described,
        "algo": catalogue.describe(algo),
    } | {name: getattr(chosen, name) for name in names}
    given = config["trainer"] or {}  # Objects, such as callbacks, cannot be saved for a resumed run.
    config["trainer"] = {key: value for key, value in given.items() if catalogue.plain(value) == value}
    result = run.execute(out, config, None, lambda home: f"pgtrain.train(…, resume={str(home)!r})")
    if "race" in result.summary and given.get("enable_progress_bar", True) and cluster.is_first_rank():
        print(in_words(result.summary), file=sys.stderr)
    return result


def _default_algorithm(policy: nn.Module | None, resumption: Resumption | None) -> Algorithm | Auto:
    """A run that was started by discounted traces, once the default, goes on with them."""
    if resumption:
        was_a_race = resumption.progress.get("algo", {}).get("_target_") == catalogue.path_of(Auto)
        return Auto() if was_a_race else Discounted()
    return Auto() if races_by_default(policy) else Discounted()
