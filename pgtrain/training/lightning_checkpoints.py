"""The files of `ModelCheckpoint` and `trainer.save_checkpoint`, which are written as pgtrain's own are."""

import time
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor

from pgtrain import checkpoint
from pgtrain.storage.files import cannot_write


def is_storable(value: Any) -> bool:
    """Whether a checkpoint that holds it still loads with `weights_only`."""
    if type(value) is dict:
        return all(map(is_storable, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(is_storable, value))
    return type(value) in (bool, int, float, str, type(None), Tensor)


def save_if_it_is_time(saver: ModelCheckpoint, trainer: Trainer) -> None:
    """Under manual optimisation, Lightning ignores `train_time_interval`."""
    if saver._train_time_interval is None:
        return
    waited = time.monotonic() - (saver._last_time_checked or 0)
    if trainer.strategy.broadcast(waited >= saver._train_time_interval.total_seconds()):
        saver._last_time_checked, metrics = time.monotonic(), saver._monitor_candidates(trainer)
        saver._save_topk_checkpoint(trainer, metrics)
        saver._save_last_checkpoint(trainer, metrics)


class WholeFiles(TorchCheckpointIO):
    """Lightning's own save can truncate the old file first, and does not sync."""

    def save_checkpoint(self, contents: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if "://" in str(path):
            super().save_checkpoint(contents, path, storage_options)
            return
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(Path(path), error) from error
        checkpoint.write(Path(path), contents)
