"""Checkpoints during training."""

import time
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from pgtrain import checkpoint
from pgtrain.env import Env
from pgtrain.estimators.learner import snapshot
from pgtrain.training.callbacks import ChunkCallback
from pgtrain.training.module import PolicyTraining


class AtomicIO(TorchCheckpointIO):
    """Lightning's own save can truncate the old file before the new one is whole."""

    def save_checkpoint(self, contents: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        checkpoint.write(Path(path), contents)


class Saver(ChunkCallback):
    """Writes last.ckpt at the start, at the end, and every so many seconds between."""

    def __init__(self, folder: Path, env: Env, config: dict[str, Any], seconds: float) -> None:
        self._folder, self._env, self._config, self._seconds = folder, env, config, seconds
        self.saved_steps = 0

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None:
        self.end(trainer, module)

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        if time.monotonic() - self._saved_at >= self._seconds:
            self.end(trainer, module)

    def end(self, trainer: Trainer, module: PolicyTraining) -> None:
        trainer.save_checkpoint(self._folder / checkpoint.LAST, weights_only=False)
        self._saved_at, self.saved_steps = time.monotonic(), module.learner.steps

    def on_save_checkpoint(self, trainer: Trainer, module: Any, contents: dict[str, Any]) -> None:
        for key in ("loops", "callbacks", "optimizer_states", "lr_schedulers"):
            del contents[key]  # The learner's own state says where the run stands.
        contents |= checkpoint.contents(module.policy, self._env)
        contents |= {"config": self._config, "learner": snapshot(module.learner)}
