"""The papers' admission runs: exact revenue over nine seeds."""

import numpy as np

from benchmarks.common import compared

SEEDS = range(9)
PUBLISHED_ONLINE = 8.6137


def main() -> None:
    presets = [
        f"experiment=admission_{name}" for name in ("discounted", "truncated", "online", "regenerative")
    ]
    jobs = {preset: [preset, "log_points=10"] for preset in ["env=admission", *presets]}
    for preset, group in compared("admission", jobs, SEEDS).items():
        low, median, high = np.quantile([run.summary["objective"] for run in group.runs], [0, 0.5, 1])
        print(f"{preset}: median {median:.4f} ({low:.4f} to {high:.4f})")
    jobs = {preset: [preset, "steps=4e8", "log_points=40"] for preset in presets[2:]}
    for preset, group in compared("admission_long", jobs, SEEDS, f"target={PUBLISHED_ONLINE}").items():
        steps, curves = group.curves("steps")
        past = steps[np.median(curves, axis=0) >= PUBLISHED_ONLINE]
        print(f"{preset}: the median first reaches {PUBLISHED_ONLINE} after {min(past, default=np.inf):.2g}")
