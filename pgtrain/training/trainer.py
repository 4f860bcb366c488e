"""Set up a `lightning.Trainer`, quietly."""

import inspect
import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch import Callback, Trainer, callbacks
from lightning.pytorch.plugins import TorchCheckpointIO

from pgtrain.core.checks import InputError, first_line, shown, suggestion
from pgtrain.training import cluster
from pgtrain.training.distributed import SharedDirections, with_environment
from pgtrain.training.lightning_checkpoints import WholeFiles
from pgtrain.training.trainer_options import listed

DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",
    "devices": 1,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
    "default_root_dir": "runs/lightning",  # Under Slurm, Lightning loads any hpc_ckpt_*.ckpt that lies there.
}
TAKEN = {
    "precision": "a policy keeps its own precision",
    "gradient_clip_val": "use algo.transform=clip_norm and algo.clip",
    "gradient_clip_algorithm": "use algo.transform",
    "accumulate_grad_batches": "use algo.window",
    "enable_checkpointing": "use checkpoint_seconds, or a ModelCheckpoint in trainer.callbacks",
    "default_root_dir": "use out",
} | dict.fromkeys(
    ["min_steps", "min_epochs", "max_epochs", "limit_train_batches", "overfit_batches", "fast_dev_run"],
    "use steps, trainer.max_steps or trainer.max_time",
)
UNFIT = (
    callbacks.BatchSizeFinder,
    callbacks.GradientAccumulationScheduler,
    callbacks.LearningRateFinder,
    callbacks.StochasticWeightAveraging,
    callbacks.WeightAveraging,
)
LEVELS = {
    "lightning.fabric": logging.WARNING,
    "lightning.pytorch": logging.WARNING,
    "lightning.pytorch.callbacks": logging.INFO,
    "lightning.pytorch.profilers": logging.INFO,
    "lightning.pytorch.utilities.rank_zero": logging.INFO,
}


def _was_asked_for(record: logging.LogRecord) -> bool:
    """Callbacks speak through the same logger as the advertisements."""
    file, theirs = Path(record.pathname), Path(callbacks.__file__).parent
    is_an_aside = file.is_relative_to(theirs.parent.parent) and not file.is_relative_to(theirs)
    return record.levelno > logging.INFO or not is_an_aside


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide its advertisements, and its advice on data loaders and modes, which does not apply here."""
    wanted = {logging.getLogger(name): level for name, level in LEVELS.items()}
    before = {speaker: speaker.level for speaker in wanted}
    shared = logging.getLogger("lightning.pytorch.utilities.rank_zero")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", category=FutureWarning, module=r"lightning\.")
        try:
            shared.addFilter(_was_asked_for)
            for speaker, level in wanted.items():
                speaker.setLevel(level)
            yield
        finally:
            shared.removeFilter(_was_asked_for)
            for speaker, level in before.items():
                speaker.setLevel(level)


class KeepSigterm(Callback):
    """Puts back the handler that `fit` replaces. Lightning's own exits with status 0 and saves nothing."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if signal.getsignal(signal.SIGTERM) != self._handler:
            signal.signal(signal.SIGTERM, self._handler)


def _with_callbacks(given: Any) -> dict[str, Any]:
    """The arguments that go with the user's callbacks. With any, each row of metrics ends an epoch."""
    items = listed("trainer.callbacks", given)
    for item in items:
        if not isinstance(item, Callback):
            raise InputError(
                f"trainer.callbacks holds {shown(item)}: give Lightning callbacks, in a config by _target_."
            )
        if isinstance(item, UNFIT):
            raise InputError(
                f"trainer.callbacks has {type(item).__name__}, which needs Lightning's own optimiser loop: "
                "remove it, and use the algo.* keys."
            )
    return {
        "callbacks": items,
        "max_epochs": -1 if items else 1,
        "enable_checkpointing": any(isinstance(item, callbacks.Checkpoint) for item in items),
        "enable_progress_bar": any(isinstance(item, callbacks.ProgressBar) for item in items),
    }


def make_trainer(options: dict[str, Any], rank_timeout_seconds: float) -> Trainer:
    """A trainer with the user's options. The run adds its callbacks and loggers once it has a folder."""
    known = inspect.signature(Trainer).parameters
    for key in options:
        if key in TAKEN:
            raise InputError(f"trainer.{key} cannot be set: {TAKEN[key]}.")
        if key not in known:
            raise InputError(f"Unknown key trainer.{key}: {suggestion(key, known.keys() - TAKEN.keys())}")
    if options.get("max_steps") == 0:
        raise InputError("trainer.max_steps is 0: use steps=0 to save an untrained policy.")
    ours: dict[str, Any] = {"logger": False} | _with_callbacks(options.get("callbacks"))
    if options.get("strategy", "auto") not in ("auto", "ddp"):
        raise InputError(
            f"trainer.strategy is {options['strategy']}: ranks share directions by ddp, so remove it."
        )
    launched = cluster.launched_shape()
    for key in (key for key in launched if options.get(key, "auto") not in ("auto", launched[key])):
        raise InputError(
            f"trainer.{key} is {options[key]}, and the launcher started {launched[key]}: remove it."
        )
    chosen: dict[str, Any] = DEFAULTS | options | launched | ours | {"strategy": "auto"}
    chosen["plugins"] = with_environment(listed("trainer.plugins", chosen.get("plugins")))
    try:
        trainer = Trainer(**chosen)
        if trainer.num_devices * chosen.get("num_nodes", 1) > 1:
            chosen["strategy"] = SharedDirections(rank_timeout_seconds)
            trainer = Trainer(**chosen)
    except Exception as error:
        raise InputError(f"Lightning refused the trainer.* settings: {first_line(error)}.") from error
    if type(trainer.strategy.checkpoint_io) is TorchCheckpointIO:
        trainer.strategy.checkpoint_io = WholeFiles()
    return trainer
