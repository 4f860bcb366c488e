"""Results as short tables for the terminal."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pgtrain.core.names import printable


def figure(value: float, ci95: float | None = None, style: str | None = None) -> str:
    """By default with six digits, or as many as it takes to reach the interval's."""
    if not math.isfinite(value):
        return str(value)
    finer = math.log10(abs(value) / ci95) if value and ci95 and 0 < abs(value) / ci95 < math.inf else 0
    style = style or f".{min(max(6, math.ceil(finer) + 1), 12)}g"
    return f"{value:{style}}" if ci95 is None else f"{value:{style}} ± {ci95:.2g}"


def proven(optimum: float, error: float | None, is_cut: bool, style: str = ".6g") -> str:
    """An optimum with the bound on its error, which is rounded up to a power of ten."""
    where = " on the model as cut" if is_cut else ""
    bound = f"  (solved to within {10.0 ** math.ceil(math.log10(error)):g}{where})" if error else ""
    return f"{optimum:{style}}{bound}"


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """Columns of text. Nothing is wrapped or cut, so paths and commands can be copied."""
    table = [[printable(cell) for cell in row] for row in rows]
    widths = [max(len(row[column]) for row in table) for column in range(len(table[0]))]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [*_figures(summary), *_baselines(summary), *_splits(summary), *kpi_rows(summary)]
    rows += _warnings(summary)
    rows.append(("objective", summary["objective_kind"]))
    rows += [(key, summary[key]) for key in ("start", "algorithm", "policy") if summary.get(key)]
    if "train_seconds" in summary:
        steps, seconds = summary["steps"], summary["train_seconds"]
        if steps:
            speed = f"{steps / seconds:,.0f} a second  ({summary['engine']} engine)"
            rows.append(("steps", f"{steps:,} in {seconds:.2f} s, {speed}"))
        else:
            rows.append(("updates", f"{summary['updates']:,} in {seconds:.2f} s"))
    return rows


def what_acts(summary: dict[str, Any]) -> str:
    rule = summary["recommended_rule"]
    return f"{summary['network']} actions" if rule is None else f"the rule {rule.replace('_', ' ')}"


def _figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    form, ci95, rule = summary["network"], summary["recommended_ci95"], summary["recommended_rule"]
    method = "exact" if ci95 is None else "simulated, 95% interval"
    if splits := summary.get("splits"):
        split = list(splits)[-1]
        method = f"on the {splits[split]['rows']:,} {split} rows; the 95% interval counts rows, not replays"
    if summary["recommended_mass_at_cut"] is not None:
        method += f" on the model as cut, and at the cut {summary['recommended_mass_at_cut']:.1g} of the time"
    rows = [
        ("recommended", f"{figure(summary['recommended_objective'], ci95)}  ({what_acts(summary)}; {method})")
    ]
    if rule is not None:
        verdict = "worse than the rule" if summary["network_is_behind"] else "no worse than the rule"
        verdict += " on the validation rows" * bool(splits)
        verdict = verdict if summary["network_constraints_met"] else "it misses a limit"
        own = figure(summary["network_objective"], summary["network_ci95"])
        rows.append(("network", f"{own}  ({form} actions; {verdict})"))
    if form == "greedy":
        rows.append(("sampled", figure(summary["objective"], summary["ci95"])))
    elif summary["greedy_objective"] is not None:
        rows.append(("greedy", figure(summary["greedy_objective"], summary["greedy_ci95"])))
    if (optimum := summary["optimum"]) is None:
        return [
            *rows,
            ("optimum", f"Not known, which does not hinder training. {summary.get('why_no_optimum') or ''}"),
        ]
    is_cut = summary.get("optimum_mass_at_cut") is not None or bool(summary.get("tail_mass"))
    if (gap := summary["recommended_gap"]) is None:
        seen = " and ".join(summary["optimum_sees"])
        return [
            *rows,
            ("bound", f"{optimum:.6g}  (the optimum of a policy that sees {seen}; this one does not)"),
        ]
    share = f"  ({gap / abs(optimum):.2%})" if optimum else ""
    rows.append(("optimum", proven(optimum, summary.get("optimum_error"), is_cut)))
    return [
        *rows,
        ("gap", f"{gap:.4g}{share}" if summary.get("constraints_met", True) else "none: see the limits"),
    ]


def _lead(summary: dict[str, Any], name: str, owner: str = "recommended") -> float:
    ours, theirs = summary[f"{owner}_objective"], summary["baselines"][name]
    return 0.0 if math.isclose(ours, theirs, rel_tol=1e-9) else float(ours - theirs)


def _baselines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, value in summary["baselines"].items():
        lead = figure(_lead(summary, name, "network"), summary["network_lead_ci95"][name], "+.4g")
        tuned = ", ".join(
            f"{key}={_short(item)}" for key, item in summary["baselines_parameters"][name].items()
        )
        shown = figure(value, summary["baselines_ci95"][name])
        kind = f"baseline, tuned to {tuned}" if tuned else "baseline"
        verdict = f"the policy's lead is {lead}" if _is_a_rival(summary, name) else "it misses a limit"
        rows.append((name.replace("_", " "), f"{shown}  ({kind}; {verdict})"))
    return rows


def _is_a_rival(summary: dict[str, Any], baseline: str) -> bool:
    return bool(summary.get("baselines_constraints_met", {}).get(baseline, True))


def kpi_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Each KPI, with a column for the policy and for each baseline, and then each limit."""
    if not summary.get("kpis"):
        return []
    columns = [(summary["network_kpis"], summary["network_kpis_ci95"])]
    columns += zip(summary["baselines_kpis"].values(), summary["baselines_kpis_ci95"].values(), strict=True)
    table = [["policy", *(name.replace("_", " ") for name in summary["baselines_kpis"]), ""]]
    for name, unit in summary["kpi_units"].items():
        table.append([*(figure(values[name], intervals[name]) for values, intervals in columns), f"({unit})"])
    labels = ["KPIs", *(f"  {name}" for name in summary["kpis"])]
    rows = list(zip(labels, aligned(table).splitlines(), strict=True))
    for limit, found in summary["constraints"].items():
        price = "" if found["price"] is None else f"; at the optimum its price is {found['price']:.6g} a unit"
        rows.append(("limit", f"{limit} is {'met' if found['met'] else 'NOT MET'}{price}"))
    return rows


def unmet_limits(summary: dict[str, Any]) -> str | None:
    """In a sentence, if there are any."""
    missed = [
        f"{limit} (it has {summary['kpis'][found['kpi']]:.6g})"
        for limit, found in summary.get("constraints", {}).items()
        if not found["met"]
    ]
    rules = [name for name, is_met in summary.get("baselines_constraints_met", {}).items() if is_met]
    mend = f"use the baseline {rules[0]}, which does" if rules else "loosen the limit"
    mend += ", or train for longer. A limit on a share is a fraction, such as 0.97"
    return f"No policy was found that meets {' and '.join(missed)}: {mend}." if missed else None


def _splits(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The policy and each baseline, with a column for each split."""
    if not (splits := summary.get("splits")):
        return []
    table = [
        [
            f"{split}, {item['rows_scored']:,}"
            + (" rows" if item["rows_scored"] == item["rows"] else " of its rows")
            for split, item in splits.items()
        ],
        [figure(item["network_objective"], item["network_ci95"]) for item in splits.values()],
    ]
    for name in summary["baselines"]:
        table.append(
            [figure(item["baselines"][name], item["baselines_ci95"][name]) for item in splits.values()]
        )
    labels = ["splits", "  policy", *(f"  {name.replace('_', ' ')}" for name in summary["baselines"])]
    rows = list(zip(labels, aligned(table).splitlines(), strict=True))
    if "test" not in splits:
        rows.append(
            ("no test rows", "The validation rows chose the policy, so their figure flatters it a little.")
        )
    return rows


def _short(value: float | list[float]) -> str:
    return f"[{', '.join(map(_short, value))}]" if isinstance(value, list) else f"{value:.7g}"


def tails(mass: float) -> tuple[str, str]:
    return "tails", f"Very rare outcomes, with a chance of {mass:.1g} at most, are merged with nearer ones."


def _warnings(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows, margins = [], summary["recommended_lead_ci95"]
    rivals = [name for name in margins if _is_a_rival(summary, name)]
    if ahead := [name for name in rivals if -_lead(summary, name) > (margins[name] or 0)]:
        best = min(ahead, key=lambda name: _lead(summary, name))
        loser = "The policy" if summary["recommended_rule"] is None else "The recommended rule"
        loss = f"{loser} loses to the baseline {best.replace('_', ' ')}, by {-_lead(summary, best):.4g}."
        rows.append(("behind", f"{loss} Use that rule, or train further."))
    if runaway := summary["network_runaway"]:
        player = "this policy" if summary["recommended_rule"] is None else "the network"
        rows.append(("unstable", f"Under {player} {runaway}. Its figure means nothing."))
    if summary["recommended_rule"] is not None:
        rows.append(
            ("to act", "Name the model to pgtrain decide or pgtrain.Agent, since an export has no rules.")
        )
    if share := summary.get("episodes_cut"):
        cap = f"{summary['longest_episode']:,} steps, so the figure lacks what came later"
        mend = "Raise the model's time_limit, or lower its discount."
        rows.append(("cut short", f"{share:.1%} of the episodes were stopped at {cap}. {mend}"))
    if summary.get("tail_mass"):
        rows.append(tails(summary["tail_mass"]))
    if summary["unsettled"]:
        names = ", ".join({"objective": "sampled"}.get(name, name) for name in summary["unsettled"])
        drift = f"These figures still drifted, so their intervals do not hold: {names.replace('_', ' ')}."
        rows.append(("not settled", f"{drift} Raise evaluation.steps, unless the system is unstable."))
    return rows
