"""`pgtrain evaluate`."""

from typing import Any

from pgtrain.cli import edits
from pgtrain.cli.config import Config
from pgtrain.cli.saved import read_for_use, remarked_parts
from pgtrain.core.checks import InputError, call
from pgtrain.core.waiting import announced
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.reports.figures import write_figures
from pgtrain.reports.terminal import aligned, summary_rows
from pgtrain.storage import folder


def _algorithm_of(saved: dict[str, Any]) -> str:
    progress = saved.get("progress", {})
    trained_by = str(progress.get("algo", {}).get("_target_", "solve")).rpartition(".")[2].lower()
    return str(progress.get("algorithm", trained_by))


def run(config: Config) -> None:
    if config["checkpoint"] is None:
        raise InputError("Say what to evaluate: checkpoint=PATH, a checkpoint or a run folder.")
    saved = read_for_use(config)
    mdp, policy, remarks = remarked_parts(config, saved)
    evaluator = call("evaluation", Evaluator, config["evaluation"], mdp, config["seed"]).patient()
    evaluator.check_fit(policy)
    edits.warn(remarks)
    out = folder.claim_for("evaluate", config)
    with announced("scoring the policy"):
        summary = evaluator.report(policy) | {"algorithm": _algorithm_of(saved), "model_remarks": remarks}
    write_figures(out, summary, evaluator)
    print(aligned([*summary_rows(summary), ("files", str(out))]))
