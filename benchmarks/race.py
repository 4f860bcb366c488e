"""One trainer on one seed: a judged run finds when it meets the target, and a repeat of it is timed."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import judge
from benchmarks.processes import Failed, command_for, measured, variables

OURS, PLAIN = "pgtrain_entry", "pgtrain_plain"


@dataclass
class Outcome:
    reached: bool
    score: float
    steps: int
    updates: int
    training: float
    process: float
    """Seconds from launch to exit. For a judged run, to its last look, less the pauses."""


@dataclass
class Race:
    script: str
    name: str
    settings: Any
    seed: int
    folder: Path

    def _command(self, caches: Path, updates: int | None) -> tuple[list, dict[str, str]]:
        """Each launch has a folder of its own to write to, so that none resumes another."""
        task = {"model": self.name, "seed": self.seed, "settings": self.settings, "last_update": updates}
        task |= {"folder": str(self.folder), "out": tempfile.mkdtemp(dir=self.folder)}
        return command_for(self.script, task), variables(caches)

    def _outcome(self, report: dict, score: float, process: float) -> Outcome:
        counts = report["steps"], report["updates"], report["training"]
        return Outcome(bool(score >= judge.target(self.name)), score, *counts, process)

    def judged(self, limit: float, caches: Path, scored: bool = True) -> Outcome:
        """Train until the target is met, or for `limit` seconds. The clock stops for the judge."""
        (command, env), launched = self._command(caches, None), time.time()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with (
            (self.folder / "errors.txt").open("w+") as errors,
            subprocess.Popen(command, stderr=errors, env=env, **pipes) as process,
        ):
            for report in map(json.loads, process.stdout):
                score = judge.score(self.name, self.folder, report) if scored else -np.inf
                outcome = self._outcome(report, score, report["started"] - launched + report["training"])
                over = outcome.reached or outcome.training >= limit or report["last"]
                print("stop" if over else "on", file=process.stdin, flush=True)
                if over:
                    return outcome
            errors.seek(0)
            raise Failed(f"{self.script} failed:\n{errors.read()[-3000:]}")

    def timed(self, judged: Outcome, caches: Path) -> Outcome:
        """Train as far as the judged run did, with no pause. The judge looks after the exit."""
        (self.folder / "actions.npy").unlink()
        process = measured(*self._command(caches, judged.updates))
        report = json.loads(process.output)
        score = judge.score(self.name, self.folder, report | {"score": judged.score})
        return self._outcome(report, score, process.seconds)


@contextmanager
def race(script: str, name: str, settings: Any, seed: int) -> Iterator[Race]:
    with tempfile.TemporaryDirectory() as folder:
        judge.ask(name, Path(folder))
        yield Race(script, name, settings, seed, Path(folder))
