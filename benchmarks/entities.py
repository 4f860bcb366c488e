"""Models with named parts: untuned gaps, every estimator, and the cost of a step as the entities grow.

The parts are `defaults`, `estimators` and `growth`. Other words choose problems, as in
`entities:defaults:skus`, and a `key=value` goes to every run.
"""

import os
import statistics
import sys
from pathlib import Path

from benchmarks.common import UNSCORED, compared, keys_and_names, peak_megabytes, run, three_seeds
from pgtrain.reports.terminal import figure

MODELS = Path(__file__).parent.parent / "examples" / "named"
ROWS = {
    "skus.Skus": -293.838,
    "skus.Skus env.n=500": -2957.7,
    "joint.Joint": -101.66,
    "network.Network": -162.2,
    "dispatch.Dispatch": -47.63,
    "repair.Repair": -47.49,
    "battery.Battery": 10.0259,
}
"""The optimum, or else the best rule. Each file says which."""
ESTIMATORS = {
    "discounted": "algo=discounted",
    "discounted, with a critic": "algo=discounted algo.critic=true",
    "sf2, clipped": "algo=sf2 algo.greedy=true algo.transform=clip_norm policy.hidden=[8,8]",
    "sf2, signed": "algo=sf2 algo.greedy=true algo.transform=sign policy.hidden=[8,8]",
}


def defaults(rows: list[str], keys: list[str]) -> None:
    print("| Problem | Reference | Seeds 0 to 2 | Median lead | Winner | Training |")
    for row in rows:
        _, runs = three_seeds(*f"env._target_={row}".split(), *keys)
        each = ", ".join(figure(one["recommended_objective"], one["recommended_ci95"]) for one in runs)
        lead = (statistics.median(one["recommended_objective"] for one in runs) - ROWS[row]) / abs(ROWS[row])
        winners = ", ".join(dict.fromkeys(one["race"]["winner"] for one in runs))
        cells = f"{ROWS[row]:g} | {each} | {lead:+.2%} | {winners} | {runs[0]['train_seconds']:.0f} s"
        print(f"| `{row}` | {cells} |", flush=True)


def estimators(rows: list[str], keys: list[str]) -> None:
    for row in (row for row in rows if "env.n" not in row):
        jobs = {name: [f"env._target_={row}", *more.split(), *keys] for name, more in ESTIMATORS.items()}
        compared("entities", jobs, range(1))


def growth(rows: list[str], keys: list[str]) -> None:
    """The same number of steps of the same paths, so that only the entities differ."""
    print("| Entities | Microseconds a step and entity | Peak MB |")
    for entities in (50, 500, 5000):
        job = ["env._target_=skus.Skus", f"env.n={entities}", "algo=ppo", "algo.paths=4", "algo.window=16"]
        job += [
            "algo.minibatches=16",
            "algo.warm_up=0",
            "algo.restart_steps=0",
            "steps=1280",
            *UNSCORED,
            *keys,
        ]
        summary = run(*job).summary
        each = 1e6 * summary["train_seconds"] / summary["steps"] / entities
        print(f"| {entities:,} | {each:.1f} | {peak_megabytes(*job, 'logger=csv'):.0f} |", flush=True)


def main(*words: str) -> None:
    sys.path.append(str(MODELS))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(MODELS), os.environ.get("PYTHONPATH")]))
    (keys, names), parts = (
        keys_and_names(words),
        {part.__name__: part for part in (defaults, estimators, growth)},
    )
    problems = [name for name in names if name not in parts]
    rows = [row for row in ROWS if not problems or any(name in row for name in problems)]
    for name in [name for name in names if name in parts] or parts:
        parts[name](rows, keys)
