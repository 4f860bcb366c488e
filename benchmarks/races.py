"""Time to a good policy, against peers: within 1% of the optimum, 800 on the grid, and 495 on CartPole."""

import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import spread
from benchmarks.entries import CANDIDATES
from benchmarks.race import OURS, Outcome, race

SEEDS, LIMIT = range(3), 30.0
MEASURES = ("training", "with compilation", "process, cold", "process, warm")


@dataclass
class Entry:
    cold: Outcome
    """A first start, with empty caches. It is stopped at once, since training takes as long either way."""
    warm: list[Outcome]

    def seconds(self, measure: str) -> list[float]:
        starts = {
            "training": lambda run: 0.0,
            "with compilation": lambda run: self.cold.set_up,
            "process, cold": lambda run: run.imports + self.cold.set_up,
            "process, warm": lambda run: run.imports + run.set_up,
        }
        return [starts[measure](run) + run.training for run in self.warm]


def entries(name: str) -> dict[str, Entry]:
    """The trainers take turns, so that they meet the same state of the machine."""
    settings = {script: candidates[0] for script, candidates in CANDIDATES[name].items()}
    with tempfile.TemporaryDirectory() as caches:
        found = {
            script: Entry(race(script, name, own, 0, 0.0, Path(caches)), [])
            for script, own in settings.items()
        }
        for seed in SEEDS:
            for script, own in settings.items():
                found[script].warm.append(race(script, name, own, seed, LIMIT, Path(caches)))
    return found


def main(*names: str) -> None:
    print("Median seconds, and under each peer its ratio to pgtrain: the median over seeds, and the range.")
    print(f"| Model | Trainer | Reached | Steps a second | {' | '.join(MEASURES)} |\n{'|---' * 8}|")
    for name in names or CANDIDATES:
        found = entries(name)
        for script, entry in found.items():
            speed = statistics.median(run.steps / run.training for run in entry.warm)
            cells = [
                name,
                script,
                f"{sum(run.reached for run in entry.warm)} of {len(SEEDS)}",
                f"{speed:.2g}",
            ]
            for measure in MEASURES:
                theirs, ours = entry.seconds(measure), found[OURS].seconds(measure)
                ratios = [one / other for one, other in zip(theirs, ours, strict=True)]
                sign = "" if all(run.reached for run in entry.warm) else "≥"  # A run that missed was cut off.
                compared = script != OURS and all(run.reached for run in found[OURS].warm)
                cells.append(
                    f"{sign}{statistics.median(theirs):.3g}" + f", {sign}×{spread(ratios)}" * compared
                )
            print(f"| {' | '.join(cells)} |", flush=True)
