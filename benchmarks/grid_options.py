"""What each option beyond the paper is worth: exact return on the size-50 grid, over ten seeds."""

import numpy as np

from benchmarks.common import run_many

SEEDS = range(10)
VARIANTS = {
    "sf2": [],
    "sf2, independent sides": ["algo.common_random_numbers=false"],
    "sf2, one direction and 32 episodes a side": ["algo.directions=1", "algo.episodes=32"],
    "sf2, unscaled inputs": ["policy.scale_inputs=false"],
    "sf2, no restraint": ["algo.restraint=0"],
    "sf1": ["algo=sf1"],
    "sf1, no baseline": ["algo=sf1", "algo.baseline=false"],
}


def report(label: str, overrides: list[str]) -> None:
    runs = run_many(
        ["env=gridworld", "env.size=50", "log_points=1", f"seed={seed}", *overrides] for seed in SEEDS
    )
    values = [summary["objective"] for summary, _ in runs]
    print(f"| {label} | {np.mean(values):.1f} | {min(values):.1f} |", flush=True)


def main() -> None:
    print("| Run | Mean | Worst |\n|---|---|---|")
    report("the default run", [])
    for label, overrides in VARIANTS.items():
        report(f"{label}, 1e7 steps", [*overrides, "steps=1e7"])
