"""The papers' admission runs: exact revenue over nine seeds."""

import numpy as np

from benchmarks.common import compared

SEEDS, MANY_SEEDS = range(9), range(27)
"""Long unbiased runs end in one of two places, so the median of nine would be a toss-up."""
PUBLISHED_ONLINE = 8.6137


def main() -> None:
    presets = [
        f"experiment=admission_{name}" for name in ("discounted", "truncated", "online", "regenerative")
    ]
    jobs = {preset: [preset, "log_points=10"] for preset in ["env=admission", *presets]}
    for preset, group in compared("admission", jobs, SEEDS).items():
        low, median, high = np.quantile([run.summary["objective"] for run in group.runs], [0, 0.5, 1])
        print(f"{preset}: median {median:.4f} ({low:.4f} to {high:.4f})")
    jobs = {preset: [preset, "steps=2.5e8", "log_points=25"] for preset in presets[2:]}
    for preset, group in compared("admission_long", jobs, MANY_SEEDS, f"target={PUBLISHED_ONLINE}").items():
        steps, curves = group.curves("steps")
        past = steps[np.median(curves, axis=0) >= PUBLISHED_ONLINE]
        print(f"{preset}: the median first reaches {PUBLISHED_ONLINE} after {min(past, default=np.inf):.2g}")
        ends = np.array(curves)[:, -1]
        print(f"  it ends at {np.median(ends):.4f}, and {(ends >= PUBLISHED_ONLINE).sum()} seeds end past it")
