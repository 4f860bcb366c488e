"""Reading a table of a million rows, against Python's csv module listing its cells and doing no more."""

import csv
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import side_by_side
from pgtrain.tables import TableModel

STATES, ACTIONS, TARGETS = 50_000, 4, 5
ROWS = STATES * ACTIONS * TARGETS


def write(path: Path) -> None:
    """Hardly two numbers are alike, which is the slowest case."""
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.ones(TARGETS), STATES * ACTIONS).ravel()
    columns = np.arange(ROWS) // TARGETS, rng.integers(STATES, size=ROWS), chances, rng.normal(0, 100, ROWS)
    with path.open("w", encoding="utf-8") as file:
        file.write("state,action,next_state,probability,reward\n")
        for pair, target, chance, reward in zip(*(column.tolist() for column in columns), strict=True):
            file.write(f"s{pair // ACTIONS},a{pair % ACTIONS},s{target},{chance:.11f},{reward:.2f}\n")


def cells_of(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return [cell for row in csv.reader(file) for cell in row]


def rows_a_second(read: Callable[[Path], object], path: Path) -> float:
    started = time.perf_counter()
    read(path)
    return ROWS / (time.perf_counter() - started)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "model.csv"))
        ours, theirs = (partial(rows_a_second, read, path) for read in (TableModel, cells_of))
        side_by_side("rows a second, against csv.reader alone", ours, theirs)
