"""The papers' admission runs: exact revenue over nine seeds."""

import numpy as np

from benchmarks.common import run_many

SEEDS = range(9)
PUBLISHED_ONLINE = 8.6137


def main() -> None:
    presets = [
        f"experiment=admission_{name}" for name in ("discounted", "truncated", "online", "regenerative")
    ]
    for preset in ["env=admission", *presets]:
        runs = run_many([preset, f"seed={seed}", "log_points=1"] for seed in SEEDS)
        low, median, high = np.quantile([summary["objective"] for summary, _ in runs], [0, 0.5, 1])
        print(f"{preset}: median {median:.4f} ({low:.4f} to {high:.4f}) after {runs[0][0]['steps']:,} steps")
    for preset in presets[2:]:
        runs = run_many([preset, f"seed={seed}", "steps=4e8", "log_points=40"] for seed in SEEDS)
        medians = np.median([[row["objective"] for row in rows] for _, rows in runs], axis=0)
        steps = [
            row["steps"]
            for row, median in zip(runs[0][1], medians, strict=True)
            if median >= PUBLISHED_ONLINE
        ]
        reached = f"after {steps[0]:,} steps" if steps else "never"
        print(
            f"{preset}: the median first reaches {PUBLISHED_ONLINE} {reached}, and ends at {medians[-1]:.4f}"
        )
