"""Run pgtrain as its command does, and report ratios with their spread."""

import multiprocessing
import statistics
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import torch

from benchmarks.processes import pgtrain
from pgtrain.cli import train
from pgtrain.cli.composing import compose
from pgtrain.cli.main import main
from pgtrain.evaluation.intervals import Estimate
from pgtrain.reports.comparison import Group, grouped
from pgtrain.reports.run_folders import find_runs
from pgtrain.reports.terminal import figure
from pgtrain.storage.folder import fresh_name
from pgtrain.training.run import Result

Key = TypeVar("Key")


UNSCORED = ("log_points=1", "evaluation.max_states=0", "evaluation.steps=32")
"""For runs whose own report is not wanted."""


def keys_and_names(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """What follows a benchmark's name: `key=value` for its runs, and the names of its parts."""
    return [word for word in words if "=" in word], [word for word in words if "=" not in word]


def run_into(out: object, overrides: Sequence[str]) -> Result:
    """A whole run in this process, with its Lightning loop, CSV log and checkpoints."""
    every = ["trainer.enable_progress_bar=false", "logger=csv", f"out={out}", *overrides]
    return train.train(compose("train", every))


def run(*overrides: str) -> Result:
    with tempfile.TemporaryDirectory() as out:
        return run_into(out, overrides)


def one_run_a_core() -> ProcessPoolExecutor:
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(mp_context=context, initializer=torch.set_num_threads, initargs=(1,))


def _summary(overrides: Sequence[str], out: Path | None = None) -> dict:
    return (run_into(out, overrides) if out else run(*overrides)).summary


def three_seeds(*overrides: str) -> tuple[Result, list[dict]]:
    """Seed 0's run, which has every core and so can be timed, and the summaries of seeds 0 to 2."""
    first = run(*overrides, "seed=0")
    with one_run_a_core() as pool:
        others = pool.map(_summary, [[*overrides, f"seed={seed}"] for seed in (1, 2)])
        return first, [first.summary, *others]


def shown(score: Estimate, style: str = ".5g") -> str:
    return figure(score.value, score.ci95, style) + " (not settled)" * (not score.settled)


def compared(
    name: str, jobs: Mapping[Key, Sequence[str]], seeds: Iterable[int], *options: str
) -> dict[Key, Group]:
    """Run each job with each seed, one run a core, into a folder under runs/. Then `pgtrain compare` them."""
    home = fresh_name(name)
    runs = {
        home / str(index) / str(seed): [*jobs[key], f"seed={seed}"]
        for index, key in enumerate(jobs)
        for seed in seeds
    }
    with one_run_a_core() as pool:
        list(pool.map(_summary, runs.values(), runs))
    main(["compare", str(home), f"out={home / 'comparison'}", *options])
    return {key: grouped(find_runs([home / str(index)])[0])[0] for index, key in enumerate(jobs)}


def speed(*overrides: str) -> float:
    summary = run(*overrides, *UNSCORED[1:]).summary
    return float(summary["steps"] / summary["train_seconds"])


def peak_megabytes(*overrides: str, command: str = "train") -> float:
    return pgtrain(command, *overrides)[0].megabytes


def spread(values: list[float], style: str = ".3g") -> str:
    return f"{statistics.median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def side_by_side(label: str, ours: Callable[[], float], theirs: Callable[[], float], rounds: int = 5) -> None:
    """Alternate two measurements of steps a second, and print the median ratio and its range."""
    pairs = [(ours(), theirs()) for _ in range(rounds)]
    ratios = [mine / other for mine, other in pairs]
    mine, other = (statistics.median(side) for side in zip(*pairs, strict=True))
    print(f"{label}: ×{spread(ratios)}; {mine:.3g} against {other:.3g}", flush=True)
