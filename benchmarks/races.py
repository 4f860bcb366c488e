"""Time to a good policy, against peers: within 1% of the optimum or the best rule, and 495 on CartPole.

`races:skus` runs one model. `races:seeds=3` and `races:limit=30` set the seeds and the seconds of training.
"""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import spread
from benchmarks.entries import CANDIDATES
from benchmarks.processes import is_ours
from benchmarks.race import OURS, PLAIN, Outcome, race

DEFAULTS = {"seeds": 2, "limit": 30}


class Heat(NamedTuple):
    """One trainer on one seed. If the judged run missed the target, it stands for the other two."""

    judged: Outcome
    cold: Outcome
    warm: Outcome


MEASURES: dict[str, Callable[[Heat], float]] = {
    "Training": lambda heat: heat.warm.training,
    "Process, cold": lambda heat: heat.cold.process,
    "Process, warm": lambda heat: heat.warm.process,
}


def run_heat(script: str, name: str, seed: int, limit: float, judged_caches: Path) -> Heat:
    """A trainer that leaves nothing in the caches would only start cold again, so it is timed once."""
    with race(script, name, CANDIDATES[name][script][0], seed) as one:
        judged, caches = one.judged(limit, judged_caches), one.folder / "caches"
        if not judged.reached:
            return Heat(judged, judged, judged)
        cold = one.timed(judged, caches)
        is_filled = any(path.is_file() for path in caches.rglob("*"))
        return Heat(judged, cold, one.timed(judged, caches) if is_filled else cold)


def run_heats(name: str, seeds: int, limit: float) -> dict[str, list[Heat]]:
    """The trainers take turns, so that they meet the same state of the machine."""
    found = {script: [] for script in CANDIDATES[name]}
    with tempfile.TemporaryDirectory() as caches:
        for seed in range(seeds):
            for script, heats in found.items():
                heats.append(run_heat(script, name, seed, limit, Path(caches)))
    return found


def _reached(heats: list[Heat]) -> int:
    return sum(all(run.reached for run in heat) for heat in heats)


def _cell(script: str, found: dict[str, list[Heat]], measure: Callable[[Heat], float]) -> str:
    heats = found[script]
    sign, seconds = "≥" * (_reached(heats) < len(heats)), list(map(measure, heats))
    parts = [f"{sign}{statistics.median(seconds):.3g} s"]
    for ours, label in {} if is_ours(script) else {OURS: "", PLAIN: "plain "}.items():
        if _reached(found.get(ours, [])) == len(heats):
            ratios = [own / measure(heat) for own, heat in zip(seconds, found[ours], strict=True)]
            parts.append(f"{label}{sign}×{spread(ratios)}")
    return ", ".join(parts)


def _row(script: str, found: dict[str, list[Heat]]) -> list[str]:
    heats = found[script]
    unconfirmed = sum(heat.judged.reached for heat in heats) - _reached(heats)
    reached = f"{_reached(heats)} of {len(heats)}" + f", {unconfirmed} not confirmed" * bool(unconfirmed)
    speed = statistics.median(heat.warm.steps / heat.warm.training for heat in heats)
    cells = [_cell(script, found, measure) for measure in MEASURES.values()]
    return [script, reached, f"{speed:.2g}" if speed else "none counted", *cells]


def main(*words: str) -> None:
    options = DEFAULTS | {
        key: int(value) for key, value in (word.split("=") for word in words if "=" in word)
    }
    print("Median seconds. A peer also has its ratio to pgtrain's built-in model, and to its plain one.")
    print(f"| Model | Trainer | Reached | Steps a second | {' | '.join(MEASURES)} |\n{'|---' * 7}|")
    for name in [word for word in words if "=" not in word] or CANDIDATES:
        found = run_heats(name, **options)
        for script in found:
            print(f"| {' | '.join([name, *_row(script, found)])} |", flush=True)
