"""metrics.csv: one row a milestone, on disk as soon as it is logged."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from pgtrain.files import cannot_write

FIRST_COLUMNS = ("steps", "updates", "train_seconds", "objective", "simulated")


class RunLogger(Logger):
    """What the loggers of a run share."""

    name = "pgtrain"
    version = ""

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        """The config is written once, before training."""

    def conclude(self, summary: dict[str, Any] | None) -> None:
        """The run is over: evaluated, or failed if there is no summary."""


class CsvLogger(RunLogger):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._path = folder / "metrics.csv"
        self._columns: list[str] = []

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        first = not self._columns
        self._columns = self._columns or list(dict.fromkeys([*FIRST_COLUMNS, *metrics]))
        try:
            with self._path.open("w" if first else "a", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, self._columns, lineterminator="\n")
                if first:
                    writer.writeheader()
                writer.writerow(metrics)
        except OSError as error:
            raise cannot_write(self._path, error) from error
