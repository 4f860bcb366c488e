"""Queues and a large link: the network's objective and its leads, over three seeds.

It also draws the learned switching curve beside the optimal one, into a new folder under runs/.
`large:critic` runs the rows that hold that word.
"""

from pathlib import Path

import numpy as np
from pgtrain.envs.criss_cross import CrissCross

from benchmarks.common import shown, three_seeds
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.intervals import Estimate
from pgtrain.exact.solvers import solver_for
from pgtrain.policies.policy import Policy
from pgtrain.reports import plots
from pgtrain.reports.terminal import figure
from pgtrain.rollout.policy_query import policy_probs
from pgtrain.rollout.query import BatchQuery
from pgtrain.storage.folder import fresh_name

ROWS = (
    *(f"env=reentrant algo={name}" for name in ("discounted", "truncated")),
    *(f"env=reentrant algo={name} algo.critic=true" for name in ("discounted", "truncated")),
    "env=reentrant env.stations=7 policy=linear algo=discounted algo.critic=true",
    "env=admission_large policy=mlp algo=discounted algo.critic=true",
    "experiment=admission_large",
    *(f"experiment=criss_cross env.regime={regime}" for regime in ("IL", "BL", "IM", "BM")),
    *(f"experiment=criss_cross_heavy env.regime={regime}" for regime in ("IH", "BH")),
)


def switching_curves(evaluator: Evaluator, policy: Policy, path: Path) -> None:
    env, model = evaluator.mdp.env, evaluator.model
    best = dict(zip(map(tuple, model.states), model.actions[solver_for(model).optimise()[1][0]], strict=True))
    picture, (learned, optimal) = plots.panels(2)
    env.draw(learned, lambda states: policy_probs(policy, *BatchQuery(evaluator.mdp).observe(states)))
    env.draw(optimal, lambda states: np.eye(env.choices)[np.array([best[tuple(state)] for state in states])])
    optimal.set_title("optimal policy", fontsize="medium")
    plots.save(picture, path)
    print(f"files: {path}")


def _objective(summary: dict) -> str:
    form = "greedy" if summary["network"] == "greedy" else "objective"
    is_settled = form not in summary["unsettled"]
    return shown(Estimate(summary["network_objective"], summary["network_ci95"], settled=is_settled))


def _leads(runs: list[dict], rule: str) -> str:
    leads = (
        figure(one["network_objective"] - one["baselines"][rule], one["network_lead_ci95"][rule], "+.3g")
        for one in runs
    )
    return f"over {rule} ({runs[0]['baselines'][rule]:.5g}): {', '.join(leads)}"


def main(*words: str) -> None:
    print("| Overrides | Seeds 0 to 2 | Their leads | Training seconds |")
    for line in ROWS:
        if words and not any(word in line for word in words):
            continue
        first, runs = three_seeds(*line.split(), "log_points=1")
        leads = "; ".join(_leads(runs, rule) for rule in first.summary["baselines"])
        seconds = first.summary["train_seconds"]
        print(f"| `{line}` | {', '.join(map(_objective, runs))} | {leads} | {seconds:.0f} |", flush=True)
        if line.endswith("BM"):
            switching_curves(
                Evaluator(CrissCross()), first.policy, fresh_name("large") / "switching_curve.png"
            )
