"""What a run that has ended says of itself."""

import zlib
from typing import Any

import numpy as np

from pgtrain import catalogue
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.policy import trainable
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.tables import aligned, summary_rows
from pgtrain.training.module import PolicyTraining
from pgtrain.tuning.account import account_of, rerun_rows, story_rows
from pgtrain.tuning.race import Race


def summary_of(module: PolicyTraining, algo: Algorithm | Auto, evaluator: Evaluator) -> dict[str, Any]:
    learner = module.learner
    summary = evaluator.report(module.policy) | {
        "algorithm": module.algorithm_name(),
        "steps": learner.steps,
        "updates": learner.updates,
        "train_seconds": module.train_seconds,
        "engine": learner.engine,
        "finished": module.finished,
        "settings": _resolved(module, algo, evaluator),
    }
    if isinstance(learner, Race):
        summary |= {"engine": learner.best["engine"], "race": catalogue.plain(account_of(learner))}
    return summary


def in_words(summary: dict[str, Any], *more: tuple[str, str]) -> str:
    """The table for the terminal. A race's ends with how it chose, and the keys that rerun its winner."""
    race = summary.get("race")
    return aligned([*summary_rows(summary), *more, *([*story_rows(race), *rerun_rows(race)] if race else [])])


def _resolved(module: PolicyTraining, algo: Algorithm | Auto, evaluator: Evaluator) -> dict[str, Any]:
    """What the run really used, which its config may leave to defaults, files and launchers.

    What a race chose is a result and no setting, so that its seeds are compared as one group.
    """
    env, learner = evaluator.env, module.learner
    model = catalogue.describe(env)
    for name in catalogue.read_from_files(env):
        parts = (np.asarray(part).tobytes() for part in getattr(env, name).values())
        model[name] = f"{zlib.crc32(b''.join(parts)):08x}"
    policy = {"_target_": catalogue.path_of(type(module.policy.core())), **module.policy.options()}
    policy["parameters"] = sum(item.numel() for item in trainable(module.policy).values())
    settings = {
        "env": model,
        "policy": policy,
        "algo": catalogue.describe(algo),
        "ranks": learner.ranks.count,
    }
    if isinstance(learner, Race):
        settings |= {"engine": learner.engine} | ({} if learner.given else {"policy": {}})
    return dict(catalogue.plain(settings))
