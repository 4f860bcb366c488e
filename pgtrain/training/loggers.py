"""From what a user gives as `logger` to the loggers of a run, which are all Lightning's own."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch import Trainer
from lightning.pytorch import loggers as stock
from matplotlib.image import imread

from pgtrain.core.checks import InputError, one_of, shown
from pgtrain.evaluation.kpi_figures import flat_kpis
from pgtrain.storage import catalogue
from pgtrain.storage.files import METRICS, cannot_write
from pgtrain.training.callbacks import COLUMNS, ChunkCallback, Recorder, Row
from pgtrain.training.halting import Halt
from pgtrain.training.tensorboard_settings import TensorBoard
from pgtrain.training.trainer_options import listed
from pgtrain.training.wandb_logger import Sitting, WandbRun
from pgtrain.training.wandb_settings import Wandb

NAMED: dict[str, Any] = {"csv": lambda: None, "tensorboard": TensorBoard, "wandb": Wandb}
FINAL = ("recommended_objective", "recommended_gap", "network_objective", "greedy_objective", "optimum")
"""The figures of a summary that no row has."""
Choice = Wandb | TensorBoard | stock.Logger


def chosen(key: str, given: Any) -> list[Choice]:
    """metrics.csv is always written, so "csv" adds nothing, and nor do Lightning's true and false."""
    items = [
        NAMED[one_of(key, item, NAMED)]() if isinstance(item, str) else item for item in listed(key, given)
    ]
    items = [item for item in items if item is not None and not isinstance(item, bool)]
    for item in (item for item in items if not isinstance(item, Choice)):
        raise InputError(f"{key} is {shown(item)}: give wandb, csv, tensorboard or a Lightning logger.")
    return items


class CallbackMetrics(stock.Logger):
    """Puts what callbacks log into the run's rows, so that checkpoints keep it too."""

    name = version = ""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self._recorder = recorder

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self._recorder.add_callback_metrics(metrics)

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        """The config is written once, before training."""


class Loggers(ChunkCallback):
    """Those of the first rank. A row is sent when training moves on: until then callbacks may add to it.

    A resumed run writes metrics.csv again from the rows in its checkpoint, so none is repeated or missing.
    """

    def __init__(self, choices: Sequence[Choice], recorder: Recorder, axis: str) -> None:
        self.wandb = next((item for item in choices if isinstance(item, Wandb)), None)
        self._has_a_board = any(isinstance(item, TensorBoard) for item in choices)
        self._given = [item for item in choices if isinstance(item, stock.Logger)]
        self._recorder, self._axis = recorder, axis
        self._config: dict[str, Any] = {}
        self._stock: list[stock.Logger] = []
        self._board: stock.TensorBoardLogger | None = None
        self._csv: stock.CSVLogger | None = None
        self._wandb_run: WandbRun | None = None
        self._earlier, self._sent = len(recorder.rows), 0

    @property
    def need_a_folder(self) -> bool:
        return bool(self.wandb or self._has_a_board)

    @property
    def of_the_trainer(self) -> list[stock.Logger]:
        """The user's own come first, so that `trainer.logger` is theirs."""
        return [*self._stock, CallbackMetrics(self._recorder)]

    def open(self, home: Path | None, config: dict[str, Any], run_id: str, goes_on: bool, halt: Halt) -> None:
        """With `goes_on`, the W&B run of this id may hold some of the rows already."""
        self._config, self._stock, earlier = config, list(self._given), self._recorder.rows
        for logger in self._given:
            logger.log_hyperparams(config)
        if home is None:
            return
        self._csv = stock.CSVLogger(home, name="", version="")
        if self._has_a_board:
            self._open_the_board(home, earlier)
        if self.wandb and self.wandb.mode != "disabled":
            resumed_at = earlier[-1][self._axis] if goes_on else None
            self._wandb_run = WandbRun(
                self.wandb, Sitting(home, config, self._axis, run_id, resumed_at, halt)
            )

    def _open_the_board(self, home: Path, earlier: Sequence[Row]) -> None:
        """TensorBoard is told to forget what a run that was killed had logged after its checkpoint."""
        goes_on = earlier and any((home / "tensorboard").glob("events.out.*"))
        purge = int(earlier[-1][self._axis]) + 1 if goes_on else None
        self._board = stock.TensorBoardLogger(
            home, "tensorboard", "", default_hp_metric=False, purge_step=purge
        )
        self._stock.append(self._board)
        for row in () if goes_on else earlier:
            self._board.log_metrics(row, int(row[self._axis]))

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        if not module.epoch_is_over:
            self.send_rows()

    def send_rows(self) -> None:
        rows, first = self._recorder.complete_rows(), self._sent
        self._sent = len(rows)
        if self._wandb_run:
            for row in rows[first:]:
                self._wandb_run.log_row(row)
        for row in rows[max(first, self._earlier) :]:
            for logger in self._stock:  # Lightning has given these the callbacks' metrics itself.
                logger.log_metrics(self._recorder.own_part(row), int(row[self._axis]))
                logger.save()
        if self._csv and rows[first:]:
            self._write(self._csv, rows[first:])

    def _write(self, csv: stock.CSVLogger, rows: Sequence[Row]) -> None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "(?s)Experiment logs directory .* is not empty")
                for row in rows:
                    cells: dict[str, Any] = dict.fromkeys(COLUMNS) | row
                    csv.log_metrics(cells, int(row[self._axis]))
            csv.save()
        except OSError as error:
            raise cannot_write(Path(csv.log_dir, METRICS), error) from error

    @property
    def show_pictures(self) -> bool:
        return any(isinstance(item, stock.TensorBoardLogger | stock.WandbLogger) for item in self._stock)

    def report(self, summary: dict[str, Any], step: int, curve: bytes | None) -> None:
        """Give the trainer's loggers the final figures, which come after `fit` has closed them."""
        figures = {key: summary[key] for key in FINAL if summary[key] is not None}
        figures |= (kpis := flat_kpis(summary))
        if kpis and self._csv:  # A new logger begins the file again.
            *rows, last = self._recorder.all_rows()
            self._write(stock.CSVLogger(self._csv.log_dir, name="", version=""), [*rows, last | kpis])
        pixels = (255 * imread(io.BytesIO(curve))).round().astype(np.uint8) if curve and self._stock else None
        for logger in self._stock:
            if self._board and logger is self._board:
                self._board.log_hyperparams(self._config, figures, step)
            else:
                logger.log_metrics(figures, step)
            if pixels is not None and isinstance(logger, stock.TensorBoardLogger):
                logger.experiment.add_image("curve", pixels, step, dataformats="HWC")
            elif pixels is not None and isinstance(logger, stock.WandbLogger):
                logger.log_image("curve", [pixels], step)
            logger.save()
            logger.finalize("success")

    def conclude(self, summary: dict[str, Any]) -> None:
        """A W&B run that the config began ends here, or the next job of a sweep would join it."""
        if self._wandb_run:
            self._wandb_run.conclude(summary)
        named = catalogue.targets_in({key: self._config.get(key) for key in ("logger", "trainer")}, "")
        if any(str(path).endswith(".WandbLogger") for path in named.values()):
            for item in (item for item in self._stock if isinstance(item, stock.WandbLogger)):
                item.experiment.finish(exit_code=0 if summary else 1)
