"""Run pgtrain as its command does, and report ratios with their spread."""

import multiprocessing
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import torch

from pgtrain.cli import config, train
from pgtrain.training.run import Result


def run(*overrides: str) -> Result:
    """A whole run in this process, with its Lightning loop, CSV log and checkpoints."""
    with tempfile.TemporaryDirectory() as out:
        every = ["trainer.enable_progress_bar=false", "logger=csv", f"out={out}", *overrides]
        return train.train(config.compose("train", every), every)


def _untimed(overrides: Sequence[str]) -> tuple[dict[str, Any], list[dict[str, float]]]:
    torch.set_num_threads(1)
    result = run(*overrides)
    return result.summary, result.metrics


def run_many(jobs: Iterable[Sequence[str]]) -> list[tuple[dict[str, Any], list[dict[str, float]]]]:
    """The summary and metrics of each run, one run a core. Their timings mean nothing."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_untimed, jobs))


def speed(*overrides: str) -> float:
    summary = run(*overrides).summary
    return float(summary["steps"] / summary["train_seconds"])


def peak_megabytes(*overrides: str, command: str = "train") -> float:
    """The peak resident memory of a command. A small parent starts it, as a child inherits the peak."""
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as out:
        child = [sys.executable, "-m", "pgtrain", command, f"out={out}", *overrides]
        peak = float(subprocess.check_output([sys.executable, "-c", parent, *child]))
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def side_by_side(label: str, ours: Callable[[], float], theirs: Callable[[], float], rounds: int = 5) -> None:
    """Alternate two measurements of steps a second, and print the median ratio and its range."""
    pairs = [(ours(), theirs()) for _ in range(rounds)]
    ratios = [mine / other for mine, other in pairs]
    mine, other = (statistics.median(side) for side in zip(*pairs, strict=True))
    spread = f"{min(ratios):,.2f} to {max(ratios):,.2f}"
    print(
        f"{label}: {statistics.median(ratios):,.2f}× ({spread}); {mine:.3g} against {other:.3g}",
        flush=True,
    )
