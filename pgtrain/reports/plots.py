"""Pictures of a run. Figures are drawn without pyplot, so they need no display and touch no global state."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from pgtrain.abilities import DrawsPolicies, provides
from pgtrain.core.names import for_a_plot, printable
from pgtrain.env import Array
from pgtrain.evaluation.intervals import mean_of
from pgtrain.policies.policy import Policy
from pgtrain.reports import entity_picture, policy_picture
from pgtrain.reports.comparison import Group
from pgtrain.reports.terminal import what_acts
from pgtrain.rollout.policy_query import policy_probs
from pgtrain.rollout.query import BatchQuery
from pgtrain.simulators.mdp import MDP
from pgtrain.storage.files import write_bytes

Row = dict[str, float]
MOST_LABELS, PANELS_A_ROW = 12, 3
SMALLEST_GAP = 1e-6


def panels(count: int) -> tuple[Figure, list[Axes]]:
    rows = -(-count // PANELS_A_ROW)
    columns = -(-count // rows)
    figure = Figure(figsize=(5.5 * columns, 4 * rows), dpi=110, layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_png(figure: Figure) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="png")
    return file.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_bytes(path, as_png(figure))


def _axis(rows: Sequence[Row]) -> str:
    return "steps" if rows[-1]["steps"] else "updates"


def _label(panel: Axes, rows: Sequence[Row], label: str) -> None:
    panel.set(xlabel=_axis(rows), ylabel=for_a_plot(label))
    panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], integer=True))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))


def _line(panel: Axes, rows: Sequence[Row], key: str, **style: Any) -> None:
    if points := [(row[_axis(rows)], row[key]) for row in rows if key in row]:
        panel.plot(*zip(*points, strict=True), **style)


def plot_run(path: Path, rows: Sequence[Row], summary: dict[str, Any], mdp: MDP, policy: Policy) -> bytes:
    write_bytes(path, curve := curve_of(rows, summary, mdp, policy))
    return curve


def curve_of(rows: Sequence[Row], summary: dict[str, Any], mdp: MDP, policy: Policy) -> bytes:
    """The objective or the gap, limited KPIs or readable parameters, and a picture of the policy."""
    limited = [*dict.fromkeys(f"kpi/{limit.name}" for limit in mdp.kpis.limits)]
    curves = limited or [key for key in rows[-1] if "/" in key and not key.startswith("kpi/")]
    pictures = _pictures_of(mdp, policy, summary["network"] == "greedy")
    figure, axes = panels(1 + bool(curves) + len(pictures))
    _draw_progress(axes[0], rows, summary)
    if curves:
        for key in curves:
            _line(axes[1], rows, key, label=for_a_plot(key.replace("/", " ")))
        for limit in mdp.kpis.limits:
            axes[1].axhline(limit.value, color="black", linestyle=":", label=for_a_plot(str(limit)))
        _label(axes[1], rows, curves[0].partition("/")[0])
        if len(curves) <= MOST_LABELS:
            axes[1].legend(frameon=False)
    for place, draw in enumerate(pictures, -len(pictures)):
        draw(axes[place])
    return as_png(figure)


def _pictures_of(mdp: MDP, policy: Policy, greedy: bool) -> list[entity_picture.Panel]:
    def probs(states: Array) -> Array:
        return policy_probs(policy, *BatchQuery(mdp).observe(states))

    if provides(artist := mdp.env, DrawsPolicies):
        return [lambda panel: artist.draw(panel, probs)]
    if mdp.is_process:
        return []
    if mdp.spaces.entities:
        return entity_picture.panels_of(mdp, policy, greedy)
    return [
        partial(policy_picture.draw, mdp=mdp, observations=observations, actions=actions, head=head)
        for head, (observations, actions) in policy_picture.visits(mdp, policy, greedy).items()
    ]


def _draw_progress(panel: Axes, rows: Sequence[Row], summary: dict[str, Any]) -> None:
    """Where the optimum is known, the gap on a log scale, since the last percent is what matters."""
    optimum = None if summary["recommended_gap"] is None else summary["optimum"]
    axis, race = _axis(rows), summary.get("race")
    series = {}
    for key, name in (("objective", "exact, sampled actions"), ("simulated", "simulated while training")):
        series[name] = [(row[axis], row[key]) for row in rows if key in row]
    if race:
        series = {
            name: [(row[axis == "updates"], row[2]) for row in trial["scores"]]
            for name, trial in race["entrants"].items()
        }
        if series and race["first_score"] is not None:
            next(iter(series.values())).insert(0, (0, race["first_score"]))
    elif optimum is not None and len(series["exact, sampled actions"]) > 2:
        del series["simulated while training"]  # Its noise would pass for a gap.

    def shown(value: float) -> float:
        return value if optimum is None else max(optimum - value, SMALLEST_GAP * (abs(optimum) or 1))

    colours, final = cycle(f"C{index}" for index in range(10)), summary["recommended_objective"]
    for name, points in series.items():
        if points:
            at, heights = zip(*points, strict=True)
            panel.plot(at, [*map(shown, heights)], color=next(colours), marker=".", label=for_a_plot(name))
    values = [value for points in series.values() for _, value in points]
    limits = _limits(values, final, summary["baselines"]) if optimum is None else None
    for name, value in summary["baselines"].items():
        label = for_a_plot(name.replace("_", " ")) + (
            ", below the axis" if limits and value < limits[0] else ""
        )
        panel.axhline(shown(value), color=next(colours), linestyle=":", label=label)
    where = ", on the test rows" * ("test" in summary.get("splits", ()))
    label = for_a_plot(f"final, {what_acts(summary)}{where}")
    panel.plot(rows[-1][axis], shown(final), "k*", markersize=10, label=label)
    if summary["recommended_rule"] is not None:
        label = f"the network, {summary['network']} actions{where}"
        panel.plot(rows[-1][axis], shown(summary["network_objective"]), "kx", label=label)
    _label(panel, rows, "objective" if optimum is None else f"gap to the optimum, {optimum:.6g}")
    if optimum is not None:
        panel.set_yscale("log")
    elif limits:
        panel.set_ylim(*limits)
    panel.legend(frameon=False)


def _limits(values: list[float], final: float, baselines: dict[str, float]) -> tuple[float, float] | None:
    """For a run whose unstable first policy would flatten all the rest. The best baseline stays in view."""
    if not (values := [value for value in values if np.isfinite(value)]):
        return None
    top = max(*values, *baselines.values(), np.nan_to_num(final))
    lead = top - max(baselines.values(), default=top)
    depth = max(6 * (top - float(np.quantile(values, 0.6))), 0.3 * abs(top), 1.1 * lead)
    return (top - depth, top + depth / 20) if min(values) < top - depth < top else None


def plot_groups(path: Path, groups: Sequence[Group]) -> None:
    """Each group's mean objective with its 95% band, against steps and against seconds."""
    figure, axes = panels(2)
    work = "steps" if any(run.summary["steps"] for group in groups for run in group.runs) else "updates"
    for panel, axis in zip(axes, (work, "train_seconds"), strict=True):
        for index, group in enumerate(groups):
            points, curves = group.curves(axis)
            label = "\n".join(map(for_a_plot, textwrap.wrap(printable(group.label), 130)))
            style: dict[str, Any] = {
                "color": f"C{index % 10}",
                "linestyle": ["-", "--", ":"][index // 10 % 3],
            }
            panel.plot(
                points, curves.mean(axis=0), marker="." if len(points) < 3 else "", label=label, **style
            )
            if len(curves) > 1:
                band = np.array([mean_of(column).ci95 for column in curves.T])
                low, high = curves.mean(axis=0) - band, curves.mean(axis=0) + band
                panel.fill_between(points, low, high, color=style["color"], alpha=0.2, linewidth=0)
        for best in {optimum.value for group in groups if (optimum := group.mean("optimum"))}:
            panel.axhline(best, color="black", linestyle="--", linewidth=1)
            panel.annotate(
                "optimum", (0.01, best), xycoords=("axes fraction", "data"), va="bottom", size="small"
            )
        panel.set(xlabel=axis.replace("train_seconds", "seconds of training"), ylabel="objective")
    axes[0].xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.set_figheight(4 + 0.2 * sum(1 + len(group.label) // 130 for group in groups))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", frameon=False)
    save(figure, path)


def plot_diagnosis(path: Path, summary: dict[str, Any], tolerance: float) -> None:
    """Variance against bias, or the variances alone where bias is unknown."""
    figure, (panel,) = panels(1)
    figure.set_size_inches(7, 4.5)
    rows = [row for row in summary["estimators"] if row["variance"]]
    names = [row["overrides"].replace("algo=", "").replace("algo.", "").replace("env.", "") for row in rows]
    names = [*map(for_a_plot, names)]
    if any(row["bias"] is None for row in rows):
        panel.barh(names, [row["variance"] for row in rows], log=True)
        panel.set(xlabel="variance a step")
    else:
        for family in dict.fromkeys(name.split()[0] for name in names):
            members = [
                (name, row) for name, row in zip(names, rows, strict=True) if name.split()[0] == family
            ]
            panel.plot(
                [row["bias"] for _, row in members],
                [row["variance"] for _, row in members],
                "o-",
                label=family,
            )
            for name, row in members:
                point, note = (row["bias"], row["variance"]), name.partition("=")[2]
                panel.annotate(note, point, (5, 4), textcoords="offset points", fontsize="small")
                if row["overrides"] == summary["recommendation"]:
                    panel.scatter(*point, s=220, facecolors="none", edgecolors="black", label="recommended")
        panel.axvline(tolerance, color="grey", linestyle=":", label="most bias that is usable")
        panel.set(xlabel="bias, as a share of the gradient's length", ylabel="variance a step", yscale="log")
        panel.set_xscale("symlog", linthresh=0.01)
        panel.set_xlim(left=-0.001)
        panel.legend(frameon=False)
    save(figure, path)
