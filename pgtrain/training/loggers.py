"""From what a user gives as `logger` to the loggers of a run, and what they are told at its two ends."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch import loggers as stock
from matplotlib.image import imread

from pgtrain.inputs.checks import InputError, one_of, shown
from pgtrain.storage import catalogue
from pgtrain.training.csv_logger import CsvLogger, Row, RunLogger
from pgtrain.training.tensorboard_settings import TensorBoard
from pgtrain.training.trainer_options import listed
from pgtrain.training.wandb_logger import OpenRunLogger, WandbLogger, open_run
from pgtrain.training.wandb_settings import Wandb

NAMED: dict[str, Any] = {"csv": lambda: None, "tensorboard": TensorBoard, "wandb": Wandb}
FINAL = ("recommended_objective", "recommended_gap", "greedy_objective", "optimum")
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


class Loggers:
    """Those of the first rank. The user's own come first, so that `trainer.logger` is theirs."""

    def __init__(self, choices: Sequence[Choice]) -> None:
        self.wandb = next((item for item in choices if isinstance(item, Wandb)), None)
        self._has_a_board = any(isinstance(item, TensorBoard) for item in choices)
        self._given = [item for item in choices if isinstance(item, stock.Logger)]
        self.stock: list[stock.Logger] = []
        self.ours: list[RunLogger] = []
        self._config: dict[str, Any] = {}
        self._board: stock.TensorBoardLogger | None = None

    @property
    def need_a_folder(self) -> bool:
        return bool(self.wandb or self._has_a_board)

    def open(
        self, home: Path | None, config: dict[str, Any], earlier: Sequence[Row], axis: str, **run: Any
    ) -> None:
        """`run` holds the rest of a `WandbLogger`'s arguments."""
        self._config, self.stock = config, list(self._given)
        for logger in self._given:
            logger.log_hyperparams(config)
        if home is None:
            return
        self.ours.append(CsvLogger(home, earlier))
        if self._has_a_board:
            self._open_the_board(home, earlier, axis)
        if self.wandb and self.wandb.mode != "disabled":
            kind = OpenRunLogger if open_run() else WandbLogger
            self.ours.append(kind(self.wandb, home, config, axis, earlier=earlier, **run))

    def _open_the_board(self, home: Path, earlier: Sequence[Row], axis: str) -> None:
        """TensorBoard is told to forget what a run that was killed had logged after its checkpoint."""
        goes_on = earlier and any((home / "tensorboard").glob("events.out.*"))
        purge = int(earlier[-1][axis]) + 1 if goes_on else None
        self._board = stock.TensorBoardLogger(
            home, "tensorboard", "", default_hp_metric=False, purge_step=purge
        )
        self.stock.append(self._board)
        for row in () if goes_on else earlier:
            self._board.log_metrics(row, int(row[axis]))

    @property
    def show_pictures(self) -> bool:
        return any(isinstance(item, stock.TensorBoardLogger | stock.WandbLogger) for item in self.stock)

    def report(self, summary: dict[str, Any], step: int, curve: bytes | None) -> None:
        """Give Lightning's loggers the final figures, which come after `fit` has closed them."""
        figures = {key: summary[key] for key in FINAL if summary[key] is not None}
        pixels = (255 * imread(io.BytesIO(curve))).round().astype(np.uint8) if curve and self.stock else None
        for logger in self.stock:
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
        for logger in self.ours:
            logger.conclude(summary)
        named = catalogue.targets_in({key: self._config.get(key) for key in ("logger", "trainer")}, "")
        if any(str(path).endswith(".WandbLogger") for path in named.values()):
            for item in (item for item in self.stock if isinstance(item, stock.WandbLogger)):
                item.experiment.finish(exit_code=0 if summary else 1)
