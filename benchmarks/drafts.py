"""First drafts beside their rewritten versions, and a cold solve of a plain simulator."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from benchmarks.common import peak_megabytes, side_by_side, spread
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.rules import RandomPlay, actor_by
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.stepper import EnvStepper

STEPS = 1_000_000
DRAFTS = {
    "access_control": "Access",
    "car_rental": "Jack",
    "dual_sourcing": "Dual",
    "perishable": "Perishable",
    "routing": "Routing",
    "serial_supply": "Serial",
    "american_put": "Put",
    "gambler": "Gambler",
    "airline": "Network",
}


def _play(stepper: EnvStepper, actor: Actor, steps: int) -> float:
    total = 0.0
    stepper.restart()
    for _ in range(steps):
        if stepper.has_choice():
            actor.choose(stepper)
        total += stepper.move()[0]
    return total


_play.__module__ = "pgtrain.benchmarks"  # It stands for pgtrain's own loops, which have no checks.


def speed_of(module: str, name: str) -> Callable[[], float]:
    mdp = describe(getattr(import_module(module), name)())
    assert mdp.compiles
    kernel = mdp.bind(_play, actor_by(RandomPlay(), mdp))

    def measure() -> float:
        started = time.perf_counter()
        kernel(STEPS)
        return STEPS / (time.perf_counter() - started)

    return measure


def cold_solve(target: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "pgtrain",
            "solve",
            f"env._target_={target}",
            f"out={Path(folder, 'out')}",
        ]
        started = time.perf_counter()
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    for file, name in DRAFTS.items():
        try:
            speeds = [speed_of(f"examples.{folder}.{file}", name) for folder in ("drafts", "problems")]
        except FileNotFoundError as error:
            print(f"{file}: needs {error.filename}")
        else:
            side_by_side(f"{file}, steps a second against its rewrite", *speeds)
    for target in ("examples.problems.lost_sales.LostSales", "examples.drafts.car_rental.Jack"):
        seconds = spread([cold_solve(target) for _ in range(3)])
        peak = peak_megabytes(f"env._target_={target}", command="solve")
        print(f"{target}, solved from cold: {seconds} s, and {peak:.0f} MB", flush=True)
