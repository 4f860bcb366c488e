"""What a run that has ended says of itself."""

import zlib
from typing import Any

import numpy as np

from pgtrain import catalogue
from pgtrain.env import Env
from pgtrain.estimators.learner import Algorithm
from pgtrain.reports.evaluation import Evaluator
from pgtrain.training.module import PolicyTraining


def summary_of(module: PolicyTraining, algo: Algorithm, evaluator: Evaluator) -> dict[str, Any]:
    learner = module.learner
    return evaluator.report(module.policy) | {
        "steps": learner.steps,
        "updates": learner.updates,
        "train_seconds": module.train_seconds,
        "engine": learner.engine,
        "finished": module.finished,
        "settings": _resolved(module, algo, evaluator.env),
    }


def _resolved(module: PolicyTraining, algo: Algorithm, env: Env) -> dict[str, Any]:
    """What the run really used, which its config may leave to defaults, files and launchers."""
    model, learner = catalogue.describe(env), module.learner
    for name in catalogue.read_from_files(env):
        parts = (np.asarray(part).tobytes() for part in getattr(env, name).values())
        model[name] = f"{zlib.crc32(b''.join(parts)):08x}"
    policy = {"_target_": catalogue.path_of(type(module.policy.core())), **module.policy.options()}
    policy["parameters"] = len(learner.updater.parameters)
    settings = {
        "env": model,
        "policy": policy,
        "algo": catalogue.describe(algo),
        "ranks": learner.ranks.count,
    }
    return dict(catalogue.plain(settings))
