"""What each option beyond the paper is worth: exact return on the size-50 grid, over ten seeds."""

from benchmarks.common import compared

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


def main() -> None:
    grid = ["env=gridworld", "env.size=50", "log_points=5"]
    jobs = {"the default run": grid} | {
        f"{label}, 1e7 steps": [*grid, *more, "steps=1e7"] for label, more in VARIANTS.items()
    }
    groups = compared("grid_options", jobs, SEEDS)
    print("| Run | Mean | Worst |\n|---|---|---|")
    for label, group in groups.items():
        worst = min(run.summary["objective"] for run in group.runs)
        print(f"| {label} | {group.mean('objective').value:.1f} | {worst:.1f} |")
