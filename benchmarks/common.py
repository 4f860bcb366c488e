"""Run pgtrain as its command does, and report ratios with their spread."""

import multiprocessing
import os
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
    composed = config.compose("train", ["trainer.enable_progress_bar=false", *overrides])
    with tempfile.TemporaryDirectory() as out:
        return train.prepare(composed).execute(out, composed, None)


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


def peak_megabytes(*overrides: str) -> float:
    """The peak resident memory of a run in a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pgtrain", "train", "logger=csv", f"out={out}", *overrides]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def side_by_side(label: str, ours: Callable[[], float], theirs: Callable[[], float], rounds: int = 5) -> None:
    """Alternate two measurements of steps a second, and print the median ratio and its range."""
    pairs = [(ours(), theirs()) for _ in range(rounds)]
    ratios = [mine / other for mine, other in pairs]
    mine, other = (statistics.median(side) for side in zip(*pairs, strict=True))
    spread = f"{min(ratios):,.2f} to {max(ratios):,.2f}"
    print(
        f"{label}: {statistics.median(ratios):,.2f}× ({spread}); {mine:,.0f} against {other:,.0f} steps/s",
        flush=True,
    )
