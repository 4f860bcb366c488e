"""metrics.csv: one row a milestone, on disk as soon as it is logged."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from pgtrain.storage.files import METRICS, cannot_write, write_text

FIRST_COLUMNS = ("steps", "updates", "train_seconds", "objective", "simulated")


class RunLogger(Logger):
    """What the loggers of a run share."""

    name = "pgtrain"
    version = ""

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        """The config is written once, before training."""

    def conclude(self, summary: dict[str, Any]) -> None:
        """The run is over: evaluated, or else stopped or failed, and then the summary is empty."""


class CsvLogger(RunLogger):
    """A resumed run starts the file again from the rows in its checkpoint, so none is repeated or missing."""

    def __init__(self, folder: Path, earlier: Sequence[Mapping[str, float]]) -> None:
        super().__init__()
        self._path = folder / METRICS
        self._columns: list[str] = []
        if earlier:
            write_text(self._path, self._lines(earlier))

    def _lines(self, rows: Sequence[Mapping[str, float]]) -> str:
        text, first = io.StringIO(), not self._columns
        self._columns = self._columns or list(dict.fromkeys([*FIRST_COLUMNS, *rows[0]]))
        writer = csv.DictWriter(text, self._columns, lineterminator="\n")
        if first:
            writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        try:
            with self._path.open("a", newline="", encoding="utf-8") as file:
                file.write(self._lines([metrics]))
        except OSError as error:
            raise cannot_write(self._path, error) from error
