"""Queues and a large link: the objective of the policy's better form and the training time, over three seeds.

It also draws the learned switching curve beside the optimal one, into a new folder under runs/.
`large:critic` runs the rows that hold that word.
"""

import statistics
from pathlib import Path

import numpy as np

from benchmarks.common import UNSCORED, run
from pgtrain.cli import config
from pgtrain.cli.build import build_env
from pgtrain.exact.objective import solve
from pgtrain.policy import Policy
from pgtrain.reports import plots
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.terminal import figure
from pgtrain.simulation.query import BatchQuery, policy_probs
from pgtrain.storage.folder import fresh_name

ROWS = {
    **{f"experiment=criss_cross env.regime={regime}": 3 for regime in ("IL", "BL", "IM", "BM")},
    "experiment=criss_cross_heavy env.regime=IH": 3,
    "experiment=criss_cross_heavy env.regime=BH": 3,
    **{f"env=reentrant algo={name}": 3 for name in ("discounted", "truncated")},
    **{f"env=reentrant algo={name} algo.critic=true": 3 for name in ("discounted", "truncated")},
    "env=reentrant env.stations=7 policy=linear algo=discounted algo.critic=true": 3,
    "env=admission_large policy=mlp algo=discounted algo.critic=true": 3,
    "experiment=admission_large": 3,
}


def switching_curves(evaluator: Evaluator, policy: Policy, path: Path) -> None:
    env, model = evaluator.mdp.env, evaluator.model
    best = dict(zip(map(tuple, model.states), model.actions[solve(model)[1][0]], strict=True))
    picture, (learned, optimal) = plots.panels(2)
    env.draw(learned, lambda states: policy_probs(policy, *BatchQuery(evaluator.mdp).observe(states)))
    env.draw(optimal, lambda states: np.eye(env.choices)[np.array([best[tuple(state)] for state in states])])
    optimal.set_title("optimal policy", fontsize="medium")
    plots.save(picture, path)
    print(f"files: {path}")


def main(*words: str) -> None:
    print("| Overrides | Median | Each seed | Training seconds |\n|---|---|---|---|")
    for line, seeds in ROWS.items():
        if words and not any(word in line for word in words):
            continue
        composed = config.compose("train", line.split())
        env = build_env(composed["env"])
        results = [run(*line.split(), *UNSCORED, f"seed={seed}") for seed in range(seeds)]
        evaluators = [Evaluator(env, seed, **composed["evaluation"]) for seed in range(seeds)]
        scores = [
            max(
                (evaluator.score(result.policy, greedy) for greedy in (True, False)),
                key=lambda one: one.value,
            )
            for evaluator, result in zip(evaluators, results, strict=True)
        ]
        each = ", ".join(figure(score.value, score.ci95, ".5g") for score in scores)
        seconds = statistics.median(result.summary["train_seconds"] for result in results)
        median = statistics.median(score.value for score in scores)
        print(f"| `{line}` | {median:.5g} | {each} | {seconds:.0f} |", flush=True)
        if line.endswith("BM"):
            switching_curves(evaluators[0], results[0].policy, fresh_name("large") / "switching_curve.png")
