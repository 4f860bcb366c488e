"""The Gymnasium presets, over three seeds."""

from benchmarks.common import compared

PRESETS = ("cartpole", "cartpole_sf2", "acrobot", "pendulum", "frozen_lake", "taxi")


def main(*names: str) -> None:
    jobs = {name: [f"experiment={name}", "log_points=5"] for name in names or PRESETS}
    for name, group in compared("gym_presets", jobs, range(3)).items():
        print(name, *sorted(f"{run.summary['objective']:.4g}" for run in group.runs))
