"""What a run that has ended says of itself."""

import zlib
from typing import Any

import numpy as np

from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.policy import parameter_count
from pgtrain.reports.terminal import aligned, summary_rows
from pgtrain.storage import catalogue, fingerprint
from pgtrain.training.module import PolicyTraining
from pgtrain.tuning.race import Race
from pgtrain.tuning.race_report import race_report, race_rows, rerun_rows

FIRST_PARTS = ("states", "actions", "start", "pair", "target", "chance", "reward", "ends")


def summary_of(module: PolicyTraining, algo: Algorithm | Auto, evaluator: Evaluator) -> dict[str, Any]:
    learner = module.learner
    summary = evaluator.report(module.policy, chooses=True) | {
        "algorithm": module.learner.name,
        "steps": learner.steps,
        "updates": learner.updates,
        "train_seconds": module.train_seconds,
        "engine": learner.engine,
        "finished": module.finished,
        "settings": _resolved(module, algo, evaluator),
    }
    summary |= catalogue.plain(module.model_version)
    if isinstance(learner, Race):
        summary |= {"engine": learner.best["engine"], "race": catalogue.plain(race_report(learner))}
    return summary


def in_words(summary: dict[str, Any], *more: tuple[str, str]) -> str:
    return aligned(table_of(summary, *more))


def table_of(summary: dict[str, Any], *more: tuple[str, str]) -> list[tuple[str, str]]:
    """A race's table ends with how it chose, and the keys that rerun its winner."""
    race = summary.get("race")
    edits = [
        ("model edited", f"at {edit['at']} ({edit['changes']}). These figures are of the new one.")
        for edit in summary.get("model_edits", ())
    ]
    rows = [*summary_rows(summary), *edits]
    if summary.get("still_improving"):
        rows.append(("not done", f"The policy was still improving. To go on: {summary['how_to_go_on']}"))
    return [*rows, *more, *([*race_rows(race), *rerun_rows(race)] if race else [])]


def _checksum(table: dict[str, Any]) -> str:
    """As older runs have it, unless the table has more to it than theirs could."""
    parts = [np.asarray(table[key]).tobytes() for key in FIRST_PARTS if key in table]
    more = fingerprint.table_digests({key: table[key] for key in sorted(table.keys() - FIRST_PARTS)})
    parts += [text.encode() for text in more.values() if not text.startswith(fingerprint.BLANK)]
    return f"{zlib.crc32(b''.join(parts)):08x}"


def _resolved(module: PolicyTraining, algo: Algorithm | Auto, evaluator: Evaluator) -> dict[str, Any]:
    """What the run really used, which its config may leave to defaults, files and launchers.

    What a race chose is a result and no setting, so that its seeds are compared as one group.
    """
    env, learner, policy = evaluator.mdp.env, module.learner, module.policy
    model = catalogue.config_of(env)
    for name in catalogue.read_from_files(env):
        model[name] = _checksum(getattr(env, name))
    settings = {
        "env": model,
        "policy": catalogue.config_of(policy) | {"parameters": parameter_count(policy)},
        "algo": catalogue.config_of(algo),
        "ranks": learner.ranks.count,
    }
    if isinstance(learner, Race):
        settings |= {"engine": learner.engine} | ({} if learner.given else {"policy": {}})
    return dict(catalogue.plain(settings))
