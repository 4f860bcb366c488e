"""Slow simulators behind Gymnasium: the default command, and Stable-Baselines3's PPO at equal steps.

`black_box:clinic` runs one model. Each model's own `expected_return` scores both sides' likeliest actions.
"""

import json
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

from benchmarks.common import run
from benchmarks.processes import BLACK_BOX, command_for, measured, variables

MODELS = {
    "warehouse": "Warehouse-v0",
    "clinic": "Clinic-v0",
    "workshop": "Workshop-v0",
    "call_centre": "CallCentre-v0",
    "wide_bounds": "Store-v0",
}
FEW_STEPS, SEEDS = 32_768, 3


def report(name: str, side: str, steps: int, found: float, seconds: float) -> None:
    reference = import_module(name).expected_return()
    figures = f"{found:.6g}, a gap of {(reference - found) / abs(reference):.2%} to {reference:.6g}"
    print(f"{name}, {side}, {steps:,} steps: {figures}, in {seconds:.0f} s", flush=True)


def ours(name: str, seed: int, *keys: str) -> int:
    """It returns the steps that the run took."""
    started, result = (
        time.perf_counter(),
        run("env=gym", f"env.id={name}:{MODELS[name]}", f"seed={seed}", *keys),
    )
    seconds, steps = time.perf_counter() - started, result.summary["steps"]
    found = import_module(name).expected_return(lambda seen: result.policy.act(seen, greedy=True).numpy())
    report(name, f"pgtrain, seed {seed}", steps, found, seconds)
    return steps


def theirs(name: str, seed: int, budgets: list[int]) -> None:
    task = {"module": name, "id": MODELS[name], "seed": seed, "budgets": budgets}
    with tempfile.TemporaryDirectory() as caches:
        process = measured(command_for("sb3_black_box", task), variables(Path(caches)))
    for line in process.output.splitlines():
        report(name, f"Stable-Baselines3, seed {seed}", *json.loads(line))


def main(*names: str) -> None:
    sys.path.append(str(BLACK_BOX))
    for name in names or MODELS:
        for seed in range(SEEDS):
            theirs(name, seed, [ours(name, seed, f"steps={FEW_STEPS}"), ours(name, seed)])
