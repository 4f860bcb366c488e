"""Set up a `lightning.Trainer`, quietly."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch import Trainer

from pgtrain.inputs.checks import InputError, first_line, suggestion
from pgtrain.training import cluster
from pgtrain.training.distributed import SharedDirections, with_environment

DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",
    "devices": 1,
    "max_epochs": 1,
    "enable_model_summary": False,
}
TAKEN = {
    "logger": "use logger=wandb or logger=csv",
    "precision": "a policy keeps its own precision",
    "gradient_clip_val": "use algo.transform=clip_norm and algo.clip",
    "gradient_clip_algorithm": "use algo.transform",
    "accumulate_grad_batches": "use algo.window",
    "enable_checkpointing": "use checkpoint_seconds",
    "default_root_dir": "use out",
} | dict.fromkeys(
    ["min_steps", "min_epochs", "max_epochs", "limit_train_batches", "overfit_batches", "fast_dev_run"],
    "use steps, trainer.max_steps or trainer.max_time",
)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide its advertisements, and its advice on data loaders and modes, which does not apply here."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module=r"lightning\.pytorch\.utilities\._pytree")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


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
    ours: dict[str, Any] = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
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
    chosen["plugins"] = with_environment(chosen.get("plugins"))
    try:
        trainer = Trainer(**chosen)
        if trainer.num_devices * chosen.get("num_nodes", 1) > 1:
            chosen["strategy"] = SharedDirections(rank_timeout_seconds)
            trainer = Trainer(**chosen)
    except Exception as error:
        raise InputError(f"Lightning refused the trainer.* settings: {first_line(error)}.") from error
    # Its own handlers exit with status 0 and save nothing.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    return trainer
