"""`pgtrain compare FOLDER...`."""

import csv
import io
from typing import Any

from pgtrain.cli.config import Config
from pgtrain.core.checks import InputError, number, optional
from pgtrain.core.names import printable
from pgtrain.reports import comparison, plots
from pgtrain.reports.run_folders import find_runs
from pgtrain.reports.terminal import aligned, figure
from pgtrain.storage import folder
from pgtrain.storage.files import SUMMARY, write_bytes, write_json


def row_of(group: comparison.Group, target: float | None) -> dict[str, Any]:
    steps, seconds = (
        [] if target is None else group.to_reach(target, axis) for axis in ("steps", "train_seconds")
    )
    row = {"group": group.label, "runs": len(group.runs), "target": target, "reached": len(steps)}
    estimates = {key: group.mean(key) for key in ("objective", "gap", "steps", "train_seconds")}
    estimates |= {
        "steps_to_target": comparison.over_seeds(steps),
        "seconds_to_target": comparison.over_seeds(seconds),
        **{key: group.mean(key) for key in ("recommended_objective", "recommended_gap", "network_objective")},
    }
    for name, estimate in estimates.items():
        row |= {name: estimate and estimate.value, f"{name}_ci95": estimate and estimate.ci95}
    return row | {"rules": sum(run.summary["recommended_rule"] is not None for run in group.runs)}


def text(rows: list[dict[str, Any]]) -> str:
    def cells(row: dict[str, Any]) -> dict[str, str]:
        def cell(key: str, style: str = ".3g") -> str:
            return "–" if row[key] is None else figure(row[key], row.get(f"{key}_ci95"), style)

        by_rule = {
            "by a rule": f"{row['rules']} of {row['runs']}",
            "network": cell("network_objective", ".6g"),
        }
        return {
            "group": printable(row["group"]),
            "runs": str(row["runs"]),
            "recommended": cell("recommended_objective", ".6g"),
            "gap": cell("recommended_gap"),
            **(by_rule if any(other["rules"] for other in rows) else {}),
            "sampled": cell("objective", ".6g"),
            "target": cell("target", ".5g"),
            "reached": "–" if row["target"] is None else f"{row['reached']} of {row['runs']}",
            "steps to it": cell("steps_to_target"),
            "seconds to it": cell("seconds_to_target"),
        }

    return aligned([list(cells(rows[0])), *(list(cells(row).values()) for row in rows)])


def run(config: Config) -> None:
    target = optional(number, "target", config["target"])
    within = number("within", config["within"], at_least=0)
    paths = config["runs"] if isinstance(config["runs"], list) else [config["runs"]]
    if not paths:
        raise InputError("Say what to compare: pgtrain compare FOLDER [FOLDER ...].")
    runs, left_out = find_runs(map(str, paths))
    groups = comparison.grouped(runs)
    left_out |= comparison.without_repeats(groups)
    if not groups:
        reasons = "; ".join(f"{name} ({why})" for name, why in left_out.items()) or "none is a training run"
        raise InputError(f"There is no finished run to compare: {reasons}.")
    rows = [row_of(group, group.target(within) if target is None else target) for group in groups]

    remarks = comparison.remarks(runs)

    out, table = folder.claim_for("compare", config), io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    write_bytes(out / "comparison.csv", table.getvalue().encode())
    write_json(out / SUMMARY, {"groups": rows, "left_out": left_out, "model_remarks": remarks})
    plots.plot_groups(out / "curves.png", groups)
    print(f"{text(rows)}\n± is the 95% interval over seeds.")
    if remarks:
        print("", *map(printable, remarks), sep="\n")
    if left_out:
        print(f"\nLeft out:\n{aligned([*map(printable, row)] for row in left_out.items())}")
    print(f"\nfiles: {printable(str(out))}")
