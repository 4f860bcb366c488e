"""`pgtrain evaluate`."""

from typing import Any

from pgtrain import checkpoint
from pgtrain.checks import InputError, call
from pgtrain.cli.config import Config
from pgtrain.cli.saved import saved_parts
from pgtrain.files import SUMMARY, write_json
from pgtrain.fitting import as_policy
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.tables import aligned, summary_rows
from pgtrain.training import folder


def _algorithm_of(saved: dict[str, Any]) -> str:
    progress = saved.get("progress", {})
    trained_by = str(progress.get("algo", {}).get("_target_", "solve")).rpartition(".")[2].lower()
    return str(progress.get("algorithm", trained_by))


def run(config: Config) -> None:
    if config["checkpoint"] is None:
        raise InputError("Say what to evaluate: checkpoint=PATH, a checkpoint or a run folder.")
    env, module = saved_parts(config)
    policy = as_policy(module, env.spaces)
    evaluator = call("evaluation", Evaluator, config["evaluation"], env, config["seed"])
    evaluator.check_fit(policy)
    out = folder.claim(config["out"] or folder.fresh_name("evaluate"), config)
    summary = evaluator.report(policy) | {"algorithm": _algorithm_of(checkpoint.read(config["checkpoint"]))}
    write_json(out / SUMMARY, summary)
    print(aligned([*summary_rows(summary), ("files", str(out))]))
