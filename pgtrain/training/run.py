"""One training run, from its parts to its results."""

import os
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from torch import nn

from pgtrain import catalogue, checkpoint
from pgtrain.checks import InputError, call, number, optional, whole
from pgtrain.env import Env
from pgtrain.estimators import Discounted
from pgtrain.estimators.learner import Algorithm
from pgtrain.files import write_json
from pgtrain.fitting import as_policy
from pgtrain.policy import Policy
from pgtrain.reports.evaluation import Evaluator
from pgtrain.simulation.threads import torch_on_one_thread
from pgtrain.training import callbacks, folder
from pgtrain.training.csv_logger import CsvLogger, RunLogger
from pgtrain.training.module import Budget, PolicyTraining
from pgtrain.training.saving import Saver
from pgtrain.training.trainer import make_trainer, quiet_lightning
from pgtrain.training.wandb_logger import Wandb, WandbLogger


@dataclass(frozen=True)
class Result:
    policy: Policy
    summary: dict[str, Any]
    """What `summary.json` holds."""
    metrics: list[dict[str, float]]
    """The rows of `metrics.csv`."""


@dataclass(kw_only=True)
class Settings:
    """The top-level keys of a config."""

    steps: float | None = None
    seed: int = 0
    engine: str = "auto"
    log_points: int = 50
    checkpoint_seconds: float = 30.0
    evaluation: dict[str, Any] | None = None
    trainer: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        self.steps = optional(whole, "steps", self.steps)
        self.seed = whole("seed", self.seed)
        self.log_points = whole("log_points", self.log_points, at_least=1)
        self.checkpoint_seconds = number("checkpoint_seconds", self.checkpoint_seconds, at_least=0)


class Run:
    """Making a run checks every part and compiles. Nothing is written until `execute`."""

    def __init__(self, env: Env, module: nn.Module, algo: Algorithm, settings: Settings) -> None:
        self.env, self.settings = env, settings
        self.policy = as_policy(module, env.spaces)
        self.evaluator = call("evaluation", Evaluator, settings.evaluation or {}, env, settings.seed)
        with quiet_lightning():
            self.trainer = make_trainer(settings.trainer or {})
        algo.check(env)
        self.evaluator.calibrate(self.policy)
        self.policy.to(self.trainer.strategy.root_device)
        learner = algo.start(env, self.policy, settings.engine, settings.seed)
        self.budget = learner.default_budget if settings.steps is None else int(settings.steps)
        self.module = PolicyTraining(
            self.policy, learner, Budget(self.budget, algo.max_updates), settings.log_points
        )

    def execute(
        self, out: str | os.PathLike[str] | None, config: dict[str, Any], wandb: Wandb | None
    ) -> Result:
        config = catalogue.plain(config | {"steps": self.budget, "out": out})
        home = None if out is None else folder.claim(out, config)
        loggers: list[RunLogger] = [CsvLogger(home)] if home else []
        if home and wandb:
            loggers.append(
                WandbLogger(wandb, home, config, "steps" if self.module.learner.simulates else "updates")
            )
        summary = None
        try:
            rows = self._fit(home, config, loggers)
            summary = self._summarise(home, rows)
        finally:
            for logger in loggers:
                logger.conclude(summary)
        return Result(self.policy, summary, rows)

    def _fit(
        self, home: Path | None, config: dict[str, Any], loggers: list[RunLogger]
    ) -> list[dict[str, float]]:
        stopwatch = callbacks.Stopwatch()
        recorder = callbacks.Recorder(self.evaluator, stopwatch)
        saver = Saver(home, self.env, config, self.settings.checkpoint_seconds) if home else None
        shown = (self.settings.trainer or {}).get("enable_progress_bar", True)
        ours = [
            callbacks.DivergenceGuard(),
            recorder,
            saver,
            callbacks.ProgressBar(recorder) if shown else None,
        ]
        self.trainer.callbacks += [stopwatch, *filter(None, ours)]  # type: ignore[attr-defined]
        self.trainer.loggers = list(loggers)
        compiled = self.module.learner.engine == "compiled"
        try:
            with quiet_lightning(), torch_on_one_thread() if compiled else nullcontext():
                self.trainer.fit(self.module)
        except callbacks.Diverged as error:
            if home and saver:
                kept = (
                    f"{home / checkpoint.LAST} holds the last good policy, from step {saver.saved_steps:,}."
                )
                raise callbacks.Diverged(f"{error} {kept}") from None
            raise
        return recorder.rows

    def _summarise(self, home: Path | None, rows: list[dict[str, float]]) -> dict[str, Any]:
        learner = self.module.learner
        summary: dict[str, Any] = self.evaluator.report(self.policy)
        summary |= {
            "steps": learner.steps,
            "updates": learner.updates,
            "train_seconds": self.module.train_seconds,
            "engine": learner.engine,
        }
        if home:
            from pgtrain.reports.plots import plot_run

            plot_run(home / "curve.png", rows, summary, self.env, self.policy)
            write_json(home / "summary.json", summary)
        return summary


def train(
    env: Env,
    policy: nn.Module,
    algo: Algorithm | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Train `policy` in place. With `out`, write a run folder there.

    `settings` are the top-level keys of a config, such as `steps`, `seed`, `engine` and `trainer`.
    """
    algo, chosen = algo or Discounted(), call("", Settings, settings)
    if not isinstance(algo, Algorithm):
        raise InputError(f"algo is {algo!r}: give an instance, such as pgtrain.estimators.Discounted().")
    if out is not None:
        folder.check_unused(out)
    run = Run(env, policy, algo, chosen)
    core = run.policy.core()
    config = {
        "env": catalogue.describe(env),
        "policy": {
            "_target_": catalogue.path_of(type(core)),
            **(core.options() if isinstance(core, Policy) else {}),
        },
        "algo": catalogue.describe(algo),
    }
    return run.execute(
        out, config | {field.name: getattr(chosen, field.name) for field in fields(chosen)}, None
    )
