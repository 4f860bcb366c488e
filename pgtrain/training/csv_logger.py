"""metrics.csv: one row a milestone, on disk as soon as it is logged."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from pgtrain.storage.files import METRICS, cannot_write, write_text

FIRST_COLUMNS = ("steps", "updates", "train_seconds", "objective", "simulated")
Row = Mapping[str, float]


class RunLogger(Logger):
    """What pgtrain's own loggers share. By itself it drops everything."""

    name = "pgtrain"
    version = ""

    def log_row(self, row: Row) -> None:
        """One of the run's own rows."""

    def log_metrics(self, metrics: Row, step: int | None = None) -> None:
        """Figures from a user's callback."""

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        """The config is written once, before training."""

    def conclude(self, summary: dict[str, Any]) -> None:
        """The run is over: evaluated, or else stopped or failed, and then the summary is empty."""


class CsvLogger(RunLogger):
    """A resumed run starts the file again from the rows in its checkpoint, so none is repeated or missing."""

    def __init__(self, folder: Path, earlier: Sequence[Row]) -> None:
        super().__init__()
        self._path, self._rows = folder / METRICS, list(earlier)
        self._columns: dict[str, None] = {}
        if earlier:
            self._rewrite()

    def _lines(self, rows: Sequence[Row]) -> str:
        text = io.StringIO()
        csv.DictWriter(text, self._columns, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def _rewrite(self) -> None:
        self._columns = dict.fromkeys([*FIRST_COLUMNS, *(key for row in self._rows for key in row)])
        header: Any = {key: key for key in self._columns}
        write_text(self._path, self._lines([header, *self._rows]))

    def log_row(self, row: Row) -> None:
        self._rows.append(row)
        if not row.keys() <= self._columns.keys():  # It is the first, or an older run lacked a column.
            self._rewrite()
            return
        try:
            with self._path.open("a", newline="", encoding="utf-8") as file:
                file.write(self._lines([row]))
        except OSError as error:
            raise cannot_write(self._path, error) from error
