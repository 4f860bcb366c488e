"""How a plan improves with its number of trees, measured against exact backward induction."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, each, whole
from pgtrain.planning.planner import Planner
from pgtrain.reports import plots


def study(
    planner: Planner, state: Any, seed: int, trees: Sequence[int], repeats: int
) -> list[dict[str, Any]]:
    """For each number of trees: how often the choice is wrong, the error of the best Q̂, and the bound."""
    sizes = each(whole, "study.trees", trees, at_least=1)
    repeats = whole("study.repeats", repeats, at_least=2)
    if (model := planner.model_from(state)) is None or not sizes:
        raise InputError(
            "A study needs some study.trees, and a small model with no cap, periods or checkpoint."
        )
    exact, rows = planner.exact_q(model), []
    for index, size in enumerate(sizes):
        sized = replace(planner, trees=size, batches=1, confidence=None)
        seeds = (seed * len(sizes) + index) * repeats + np.arange(repeats)
        found = np.array([list(sized.plan(state, int(item)).q.values()) for item in seeds])
        theorem = sized.theorem(model)
        wrong = float(np.mean(exact[found.argmax(axis=1)] < exact.max() - 1e-9 * np.abs(exact).max()))
        error = float(np.sqrt(np.mean((found.max(axis=1) - exact.max()) ** 2)))
        bound = theorem and theorem.bound(size)
        rows.append({"trees": size, "wrong_share": wrong, "value_error": error, "bound": bound})
    return rows


def plot_study(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    figure, (choice, value) = plots.panels(2)
    trees, wrong, errors = (
        np.array([row[key] for row in rows]) for key in ("trees", "wrong_share", "value_error")
    )
    choice.semilogy(trees[wrong > 0], wrong[wrong > 0], "o-", label="measured")
    if rows[0]["bound"]:
        choice.semilogy(
            trees, [row["bound"] for row in rows], "--", color="black", label="Theorem 3.1's bound"
        )
    choice.set(xlabel="trees", ylabel="chance of a wrong choice")
    value.loglog(trees, errors, "o-", label="measured")
    value.loglog(trees, errors[-1] * np.sqrt(trees[-1] / trees), "--", color="black", label="slope −½")
    value.set(xlabel="trees", ylabel="root mean square error of the value")
    for panel in (choice, value):
        panel.legend(frameon=False)
    plots.save(figure, path)
