"""Models with named parts: untuned gaps, every estimator, and the cost of a step as the entities grow.

The parts are `defaults`, `estimators` and `growth`. Other words choose problems, as in
`entities:defaults:skus`, and a `key=value` goes to every run.
"""

import os
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import pgtrain
from benchmarks.common import UNSCORED, keys_and_names
from benchmarks.processes import ROOT, trained_on_one_core
from benchmarks.processes import pgtrain as whole_command
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.reports.terminal import figure
from pgtrain.storage.folder import fresh_name

MODELS = ROOT / "examples" / "named"
ROWS = {
    "skus.Skus": -293.838,
    "skus.Skus env.n=500": -2957.7,
    "joint.Joint evaluation.steps=1666666": -101.66,
    "network.Network": -162.2,
    "dispatch.Dispatch": -47.63,
    "repair.Repair": -47.49,
    "battery.Battery": 10.0259,
}
"""The optimum, or else the best rule. Each file says which."""
ESTIMATORS = {
    "discounted": "algo=discounted",
    "truncated": "algo=truncated",
    "sf2, clipped": "algo=sf2 algo.transform=clip_norm",
    "sf2, signed": "algo=sf2 algo.transform=sign",
}
PAIRED_STEPS = 400_000


def one_a_core(jobs: dict[Path, list[str]]) -> Iterator[dict]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        yield from pool.map(trained_on_one_core, jobs, jobs.values())


def shown(summary: dict) -> str:
    return figure(summary["recommended_objective"], summary["recommended_ci95"])


def defaults(rows: list[str], keys: list[str]) -> None:
    home = fresh_name("entities")
    folders = {row: [home / str(place) / str(seed) for seed in range(3)] for place, row in enumerate(rows)}
    summaries = one_a_core(
        {out: [*f"env._target_={row} seed={out.name}".split(), *keys] for row in rows for out in folders[row]}
    )
    print("| Problem | Reference | Seeds 0 to 2 | Median lead | Winner | Training | Whole command |")
    for row in rows:
        runs = [*islice(summaries, 3)]
        objective, training, whole = (
            statistics.median(one[key] for one in runs)
            for key in ("recommended_objective", "train_seconds", "seconds")
        )
        winners = ", ".join(dict.fromkeys(one["race"]["winner"] for one in runs))
        cells = (
            f"{ROWS[row]:g} | {', '.join(map(shown, runs))} | {(objective - ROWS[row]) / abs(ROWS[row]):+.2%}"
        )
        print(f"| `{row}` | {cells} | {winners} | {training:.0f} s | {whole:.0f} s |", flush=True)
    leads_over_the_shortest_queue(folders.get("dispatch.Dispatch", []))


def leads_over_the_shortest_queue(folders: list[Path]) -> None:
    """A run's own interval is wider than any lead, so both sides meet the same arrivals and services."""
    from benchmarks.extended_models import Dispatch

    evaluator = Evaluator(Dispatch(), steps=PAIRED_STEPS, max_states=0)
    for folder in folders:
        rule = evaluator.score(evaluator.rules["shortest queue"], paths=64)
        score = evaluator.score(policy := pgtrain.load_policy(folder), policy.greedy, paths=64)
        lead = figure(score.value - rule.value, score.ci95_of_lead_over(rule))
        print(f"seed {folder.name} leads the shortest queue's {rule.value:.2f} by {lead}", flush=True)


def estimators(rows: list[str], keys: list[str]) -> None:
    home, names = fresh_name("entities"), dict.fromkeys(row.split()[0].partition(".")[2] for row in rows)
    keys = ["evaluation.steps=5e4", "evaluation.max_states=0", *keys]
    summaries = one_a_core(
        {
            home / name / str(place): [
                f"env._target_=benchmarks.extended_models.{name}",
                *more.split(),
                *keys,
            ]
            for name in names
            for place, more in enumerate(ESTIMATORS.values())
        }
    )
    print(f"| Problem | {' | '.join(ESTIMATORS)} |")
    for name in names:
        cells = [
            f"{shown(one)} in {one['train_seconds']:.0f} s" for one in islice(summaries, len(ESTIMATORS))
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def growth(rows: list[str], keys: list[str]) -> None:
    """The same number of steps of the same paths, so that only the entities differ."""
    print("| Entities | Microseconds a step and entity | Peak MB |")
    for entities in (50, 500, 5000):
        job = ["env._target_=skus.Skus", f"env.n={entities}", "algo=ppo", "algo.paths=4", "algo.window=16"]
        job += ["algo.minibatches=16", "algo.warm_up=0", "algo.restart_steps=0", "steps=1280"]
        job.append("engine=autograd")
        process, summary = whole_command("train", "logger=csv", *job, *UNSCORED, *keys)
        each = 1e6 * summary["train_seconds"] / summary["steps"] / entities
        print(f"| {entities:,} | {each:.1f} | {process.megabytes:.0f} |", flush=True)


def main(*words: str) -> None:
    sys.path.append(str(MODELS))
    os.environ["PYTHONPATH"] = os.pathsep.join(map(str, (MODELS, ROOT)))
    (keys, names), parts = (
        keys_and_names(words),
        {part.__name__: part for part in (defaults, estimators, growth)},
    )
    problems = [name for name in names if name not in parts]
    rows = [row for row in ROWS if not problems or any(name in row for name in problems)]
    for name in [name for name in names if name in parts] or parts:
        parts[name](rows, keys)
