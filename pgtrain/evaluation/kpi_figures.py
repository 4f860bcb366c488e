"""The KPIs of a policy and its baselines, under the keys of `summary.json`."""

from typing import Any

from pgtrain.evaluation.intervals import Estimate
from pgtrain.exact.objective import Optimum
from pgtrain.simulators.mdp import MDP


def kpi_figures(
    mdp: MDP, ours: Estimate, network: Estimate, baselines: dict[str, Estimate], optimum: Optimum | None
) -> dict[str, Any]:
    """`ours` is what is recommended."""

    def part(estimate: Estimate, key: str) -> dict[str, float | None]:
        return {name: getattr(item, key) for name, item in estimate.kpis.items()}

    kpis = mdp.kpis
    prices = optimum.mixture.prices if optimum and optimum.mixture else [None] * len(kpis.limits)
    figures = {"kpis": part(ours, "value"), "kpis_ci95": part(ours, "ci95")}
    return figures | {
        "kpi_units": {
            name: _unit(mdp, is_pair) for name, is_pair in zip(kpis.names, kpis.are_pairs, strict=True)
        },
        "network_kpis": part(network, "value"),
        "network_kpis_ci95": part(network, "ci95"),
        "network_constraints_met": not network.shortfall(kpis),
        "baselines_kpis": {name: part(item, "value") for name, item in baselines.items()},
        "baselines_kpis_ci95": {name: part(item, "ci95") for name, item in baselines.items()},
        "constraints": {
            str(limit): {"met": not limit.shortfall(ours.kpis[limit.name].value), "price": price}
            | {"kpi": limit.name}
            for limit, price in zip(kpis.limits, prices, strict=True)
        },
        "constraints_met": not ours.shortfall(kpis),
        "baselines_constraints_met": {name: not item.shortfall(kpis) for name, item in baselines.items()},
    }


def _unit(mdp: MDP, is_pair: bool) -> str:
    if is_pair:
        return "a ratio"
    if not mdp.objective.episodic:
        return mdp.objective.name.removeprefix("reward ")
    return "per episode" if mdp.objective.discount == 1 else "a discounted total"


def flat_kpis(summary: dict[str, Any]) -> dict[str, float]:
    """As the columns of a row of metrics."""
    owners = {"kpi": (summary["kpis"], summary["kpis_ci95"])} | {
        f"baseline/{name}": (values, summary["baselines_kpis_ci95"][name])
        for name, values in summary["baselines_kpis"].items()
    }
    if summary["recommended_rule"] is not None:
        owners["network"] = summary["network_kpis"], summary["network_kpis_ci95"]
    row: dict[str, float] = {}
    for owner, (values, intervals) in owners.items():
        row |= {f"{owner}/{name}": value for name, value in values.items()}
        row |= {f"{owner}/{name}_ci95": ci95 for name, ci95 in intervals.items() if ci95 is not None}
    return row
