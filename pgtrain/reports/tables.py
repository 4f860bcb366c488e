"""Results as short tables for the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any


def figure(value: float, ci95: float | None = None, style: str = ".6g") -> str:
    return f"{value:{style}}" if ci95 is None else f"{value:{style}} ± {ci95:.2g}"


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """Columns of text. Nothing is wrapped or cut, so paths and commands can be copied."""
    table = list(rows)
    widths = [max(len(row[column]) for row in table) for column in range(len(table[0]))]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    method = "exact" if summary["exact"] else "simulated, 95% interval"
    if summary["mass_at_cut"] is not None:
        method += f" on a cut-off model, with mass {summary['mass_at_cut']:.0e} at the cut"
    rows = [("objective", f"{figure(summary['objective'], summary['ci95'])}  (sampled actions; {method})")]
    if summary["greedy_objective"] is not None:
        rows.append(("greedy", figure(summary["greedy_objective"], summary["greedy_ci95"])))
    if (optimum := summary["optimum"]) is None:
        rows.append(("optimum", "out of reach"))
    else:
        share = f"  ({summary['gap'] / abs(optimum):.2%})" if optimum else ""
        rows += [("optimum", figure(optimum)), ("gap", f"{summary['gap']:.4g}{share}")]
    for name, value in summary["baselines"].items():
        lead = figure(summary["objective"] - value, summary["lead_ci95"][name], "+.4g")
        shown = figure(value, summary["baselines_ci95"][name])
        rows.append((name.replace("_", " "), f"{shown}  (baseline; the policy's lead is {lead})"))
    if summary["unsettled"]:
        names = ", ".join(summary["unsettled"]).replace("_", " ")
        rows.append(
            ("not settled", f"{names}: unstable, or in need of more evaluation.steps. Trust no interval.")
        )
    if "train_seconds" in summary:
        steps, seconds = summary["steps"], summary["train_seconds"]
        if steps:
            speed = f"{steps / seconds:,.0f} a second  ({summary['engine']} engine)"
            rows.append(("steps", f"{steps:,} in {seconds:.2f} s, {speed}"))
        else:
            rows.append(("updates", f"{summary['updates']:,} in {seconds:.2f} s"))
    return rows
