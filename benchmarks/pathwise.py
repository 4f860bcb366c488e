"""Pathwise gradients on the depot, beside loops written by hand in eager torch and in JAX.

The parts are `race`, `compiled`, `memory` and `defaults`. The last trains the batched examples untuned.
"""

import json
import os
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np

from benchmarks.common import UNSCORED, peak_megabytes, spread
from benchmarks.entities import one_a_core
from benchmarks.processes import BATCHED, command_for, measured, variables
from pgtrain.storage.folder import fresh_name

OURS, WITHIN, ROUNDS = "pgtrain", 1.005, 7
SIDES = {
    OURS: ("pgtrain_pathwise", {}),
    "eager torch, at Adam's rate of 0.005": ("pathwise_eager", {"rate": 0.005}),
    "eager torch, tuned to 0.04": ("pathwise_eager", {"rate": 0.04}),
    "JAX, tuned to 0.04": ("pathwise_jax", {"rate": 0.04}),
}


def climbed(script: str, core: int = 0, **task: object) -> dict:
    """On one core, since JAX takes all that it finds."""
    with tempfile.TemporaryDirectory() as caches:
        process = measured(["taskset", "-c", str(core), *command_for(script, task)], variables(Path(caches)))
    found = json.loads(process.output)
    return found | {"speed": found["steps"] / found["seconds"]}


def race() -> None:
    """The updates that a side needs depend only on its seed. Runs of that length are then timed in turn."""
    from depot import Depot

    def needed(core: int, name: str) -> list[int]:
        script, task = SIDES[name]
        cost = WITHIN * float(Depot().bound())
        return [climbed(script, core, seed=seed, cost=cost, **task)["updates"] for seed in range(3)]

    command_for("pathwise_jax", {})  # It installs the peers.
    with ThreadPoolExecutor(2) as pool:
        updates = dict(zip(SIDES, pool.map(needed, cycle(range(2)), SIDES), strict=True))
    runs = {name: [] for name in SIDES}
    for _, (name, (script, task)) in product(range(ROUNDS), SIDES.items()):
        runs[name].append(climbed(script, seed=0, **task | {"updates": statistics.median(updates[name])}))
    print("| Side | Updates | Seconds | Compiling | Our lead in steps a second | Our lead in time |")
    for name, theirs in runs.items():
        pairs = list(zip(runs[OURS], theirs, strict=True))
        cells = [spread(updates[name])]
        cells += [spread([one.get(key, 0) for one in theirs]) for key in ("seconds", "compiling")]
        cells.append(spread([our["speed"] / their["speed"] for our, their in pairs]))
        cells.append(spread([their["seconds"] / our["seconds"] for our, their in pairs]))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def compiled() -> None:
    plain, other = (climbed(SIDES[OURS][0], seed=0, updates=256, compiles=on) for on in (False, True))
    print(f"torch.compile: ×{other['speed'] / plain['speed']:.2f}, after {other['compiling']:.0f} s")


def memory() -> None:
    print("| Window | Updates | Peak MB |")
    for window, updates in ((5, 20), (5, 640), (100, 20), (200, 20)):
        keys = [f"algo.window={window}", f"algo.max_updates={updates}", "steps=1e9", "logger=csv", *UNSCORED]
        peak = peak_megabytes("env._target_=depot.Depot", "algo=pathwise", *keys)
        print(f"| {window} | {updates} | {peak:.0f} |", flush=True)


def defaults() -> None:
    from depot import Depot
    from family import OPTIMA

    best = {f"depot.Depot env.n={stores}": [float(Depot(stores).bound())] for stores in (50, 500)}
    best["family.Family"], home = list(OPTIMA.values()), fresh_name("pathwise")
    folders = {row: [home / str(place) / str(seed) for seed in range(3)] for place, row in enumerate(best)}
    jobs = {out: f"env._target_={row} seed={out.name}".split() for row in best for out in folders[row]}
    summaries = one_a_core(jobs)
    for row, optima in best.items():
        runs = [*islice(summaries, 3)]
        gaps = 100 * (np.array([*map(costs, folders[row], runs)]) / optima - 1)
        seconds = statistics.median(one["seconds"] for one in runs)
        print(
            f"{row}: {', '.join(spread(list(gap), '.2f') for gap in gaps.T)}% in {seconds:.0f} s", flush=True
        )


def costs(folder: Path, summary: dict) -> list[float]:
    """Of each test row, if there are any."""
    if "splits" not in summary:
        return [-summary["recommended_objective"]]
    return list(-np.genfromtxt(folder / "scenarios.csv", delimiter=",", names=True)["objective"])


def main(*names: str) -> None:
    sys.path.append(str(BATCHED))
    os.environ["PYTHONPATH"] = str(BATCHED)
    parts = {part.__name__: part for part in (race, compiled, memory, defaults)}
    for name in names or parts:
        parts[name]()
