"""`pgtrain diagnose`."""

import math
from typing import Any

from pgtrain.checks import call, optional, whole
from pgtrain.cli.build import fresh_parts
from pgtrain.cli.config import Config
from pgtrain.cli.saved import saved_parts
from pgtrain.files import SUMMARY, write_json
from pgtrain.fitting import as_policy
from pgtrain.reports import plots
from pgtrain.reports.diagnosis import BLOCKS, TOLERANCE, Diagnosis
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.tables import aligned, figure
from pgtrain.training import folder

MOST_SHOWN = 8


def _shown(value: float | None, style: str, absent: str = "unknown") -> str:
    return absent if value is None else f"{value:{style}}"


def text(summary: dict[str, Any]) -> str:
    gradient, rate = summary["exact_gradient"], summary["mixing_rate"]
    direction = "out of reach"
    if gradient is not None:
        more = f" … ({len(gradient)} in all)" if len(gradient) > MOST_SHOWN else ""
        direction = " ".join(f"{value:.6g}" for value in gradient[:MOST_SHOWN]) + more
    memory = f"  (the start fades in about {-1 / math.log(rate):,.1f} steps)" if rate and rate < 1 else ""
    if rate == 1:
        memory = "  (the chain is periodic, or has several recurrent classes)"
    facts = [
        ("objective", figure(summary["objective"], summary["ci95"])),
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
    return f"{aligned(facts)}\n\n{aligned(table)}\n{note}"


def run(config: Config) -> None:
    steps = optional(whole, "steps", config["steps"], at_least=100 * BLOCKS)
    env, module = fresh_parts(config) if config["checkpoint"] is None else saved_parts(config)
    policy = as_policy(module, env.spaces)
    evaluator = call("evaluation", Evaluator, config["evaluation"], env, config["seed"])
    if config["out"] is not None:
        folder.check_unused(config["out"])
    evaluator.calibrate(policy)
    summary = Diagnosis(evaluator, policy, steps).summary()
    out = folder.claim(config["out"] or folder.fresh_name("diagnose"), config)
    plots.plot_diagnosis(out / "bias_variance.png", summary, TOLERANCE)
    write_json(out / SUMMARY, summary)
    print(f"{text(summary)}\nfiles: {out}\nrecommended: {summary['recommendation']}")
