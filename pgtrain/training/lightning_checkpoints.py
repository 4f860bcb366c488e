"""The files of `ModelCheckpoint` and `trainer.save_checkpoint`, which are written as pgtrain's own are."""

from pathlib import Path
from typing import Any

from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor

from pgtrain.storage import checkpoint
from pgtrain.storage.files import cannot_write


def is_storable(value: Any) -> bool:
    """Whether a checkpoint that holds it still loads with `weights_only`."""
    if type(value) is dict:
        return all(map(is_storable, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(is_storable, value))
    return type(value) in (bool, int, float, str, type(None), Tensor)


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
