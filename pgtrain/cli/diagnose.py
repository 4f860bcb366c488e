"""`pgtrain diagnose`."""

import math
from typing import Any

from pgtrain.cli.build_policy import checked_parts, fresh_parts
from pgtrain.cli.config import Config
from pgtrain.cli.saved import saved_parts
from pgtrain.core.checks import call, optional, whole
from pgtrain.evaluation import naming
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.reports import plots
from pgtrain.reports.terminal import aligned, figure
from pgtrain.storage import folder
from pgtrain.storage.files import SUMMARY, write_json
from pgtrain.tuning.diagnosis import BLOCKS, TOLERANCE, Diagnosis

MOST_SHOWN = 8


def _shown(value: float | None, style: str, absent: str = "unknown") -> str:
    return absent if value is None else f"{value:{style}}"


def text(summary: dict[str, Any]) -> str:
    gradient, rate = summary["exact_gradient"], summary["mixing_rate"]
    direction = "out of reach"
    if gradient is not None:
        more = f" … ({len(gradient)} in all)" if len(gradient) > MOST_SHOWN else ""
        direction = " ".join(f"{value:.6g}" for value in gradient[:MOST_SHOWN]) + more
    memory = (
        f"  (the start is forgotten in about {-1 / math.log(rate):,.1f} steps)" if rate and rate < 1 else ""
    )
    if rate == 1:
        memory = "  (the chain is periodic, or has several recurrent classes)"
    findings = [
        ("objective", f"{figure(summary['objective'], summary['ci95'])}  ({summary['objective_kind']})"),
        ("start", summary["start"]),
        ("exact gradient", direction),
        ("mean cycle, in steps", _shown(summary["mean_cycle_length"], ",.1f", "no regenerations")),
        ("mixing rate", _shown(rate, ".5f") + memory),
    ]
    table = [("estimator", "bias", "angle°", "variance", f"steps to {TOLERANCE:.0%} error")]
    for row in summary["estimators"]:
        hopeless = "never" if (row["bias"] or 0) >= TOLERANCE else "unknown"
        cells = (
            _shown(row["bias"], ".1%"),
            _shown(row["angle"], ".1f"),
            _shown(row["variance"], ".3g", "too few cycles"),
        )
        table.append((row["overrides"], *cells, _shown(row["steps_needed"], ".2g", hopeless)))
    note = ""
    if gradient is not None and not any(gradient):
        note = "\nThe gradient is zero here, so there is nothing to judge an estimator against.\n"
    elif gradient is not None and not any(row["steps_needed"] is not None for row in summary["estimators"]):
        note = "\nNo estimator is usable here: each lacks regenerations or is too biased.\n"
    return f"{aligned(findings)}\n\n{aligned(table)}\n{note}"


def run(config: Config) -> None:
    steps = optional(whole, "steps", config["steps"], at_least=100 * BLOCKS)
    mdp, policy = checked_parts(*fresh_parts(config)) if config["checkpoint"] is None else saved_parts(config)
    evaluator = call("evaluation", Evaluator, config["evaluation"], mdp, config["seed"]).patient()
    evaluator.calibrate(policy)
    summary = Diagnosis(evaluator, policy, steps).summary()
    summary |= {"objective_kind": naming.objective(mdp), "start": naming.start(mdp)}
    out = folder.claim_for("diagnose", config)
    plots.plot_diagnosis(out / "bias_variance.png", summary, TOLERANCE)
    write_json(out / SUMMARY, summary)
    print(f"{text(summary)}\nfiles: {out}\nrecommended: {summary['recommendation']}")
