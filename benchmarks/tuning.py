"""Try each trainer's four candidate settings on each model, on a seed that the races do not use."""

import tempfile
from pathlib import Path

from benchmarks.entries import CANDIDATES
from benchmarks.race import race

SEED, LIMIT = 100, 12.0


def main(*names: str) -> None:
    with tempfile.TemporaryDirectory() as caches:
        for name in names or CANDIDATES:
            for script, candidates in CANDIDATES[name].items():
                if len(candidates) == 1:
                    continue
                ranks, limit = [], LIMIT
                for settings in candidates:
                    with race(script, name, settings, SEED) as one:
                        outcome = one.judged(limit, Path(caches))
                    ranks.append((0, outcome.training) if outcome.reached else (1, -outcome.score))
                    limit = min(limit, outcome.training) if outcome.reached else limit
                    print(f"  {settings}: {outcome}", flush=True)
                print(f"{name}, {script}: {candidates[ranks.index(min(ranks))]} is best", flush=True)
