"""Where an untuned run's time goes at real size, and what a second thread and compiling are worth.

The parts are `shares` and `speeds`.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import torch

from benchmarks.common import side_by_side, speed
from benchmarks.processes import BATCHED, NAMED, measured, pgtrain, variables

MODELS = ("skus.Skus", "skus.Skus env.n=500", "dispatch.Dispatch", "depot.Depot")
IMPORTS = "import pgtrain.cli.train, pgtrain.training.run, pgtrain.compiler.machine_code, matplotlib.figure"
QUICK_EXIT = "import gc; gc.set_threshold(200_000, 50, 50); {}; gc.freeze()"


def shares() -> None:
    """A model's first run compiles, and its second finds the machine code on disk."""
    print("| Model | Run | Whole command | Imports | Training | All else | Over the training |")
    for model in MODELS:
        with tempfile.TemporaryDirectory() as caches:
            for run in ("first", "second"):
                imports = measured([sys.executable, "-c", QUICK_EXIT.format(IMPORTS)]).seconds
                keys = f"env._target_={model} logger=csv".split()
                process, summary = pgtrain("train", *keys, env=variables(Path(caches)))
                other = process.seconds - imports - (training := summary["train_seconds"])
                cells = (f"{seconds:.1f} s" for seconds in (process.seconds, imports, training, other))
                print(f"| {model} | {run} | {' | '.join(cells)} | {other / training:.2f} |", flush=True)


def on_threads(threads: int, *keys: str) -> float:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        return speed(*keys)
    finally:
        torch.set_num_threads(before)


def speeds() -> None:
    sys.path += [str(NAMED), str(BATCHED)]
    for model in ("skus.Skus", "dispatch.Dispatch", "depot.Depot"):
        keys = f"env._target_={model}", "seconds=4"
        two, one = (partial(on_threads, threads, *keys) for threads in (2, 1))
        side_by_side(f"{model}, two threads against one", two, one, rounds=3)
    compiled, autograd = (
        partial(speed, "env._target_=skus.Skus", "seconds=4", f"engine={name}")
        for name in ("auto", "autograd")
    )
    side_by_side("skus.Skus, compiled against autograd", compiled, autograd, rounds=3)


def main(*names: str) -> None:
    for name in names or ("shares", "speeds"):
        {"shares": shares, "speeds": speeds}[name]()
