"""One training run, from its parts to its results."""

import os
import secrets
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import nn

from pgtrain import catalogue, checkpoint
from pgtrain.checks import call, one_of
from pgtrain.env import Env
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import ENGINES, Algorithm, Learner
from pgtrain.files import SUMMARY, write_json
from pgtrain.fitting import as_policy
from pgtrain.policy import Policy
from pgtrain.reports import plots
from pgtrain.reports.evaluation import Evaluator
from pgtrain.simulation.threads import torch_on_one_thread
from pgtrain.training import callbacks, distributed, folder, resuming
from pgtrain.training.csv_logger import CsvLogger, RunLogger
from pgtrain.training.module import Budget, PolicyTraining
from pgtrain.training.parting import parting
from pgtrain.training.runaway import RunawayGuard, refuse_a_runaway
from pgtrain.training.saving import Saver
from pgtrain.training.settings import Settings
from pgtrain.training.signals import Stopped, StopRequest
from pgtrain.training.summary import summary_of
from pgtrain.training.trainer import make_trainer, quiet_lightning
from pgtrain.training.wandb_logger import WandbLogger
from pgtrain.training.wandb_settings import Wandb
from pgtrain.tuning import preparation
from pgtrain.tuning.probe import Probe
from pgtrain.tuning.race import Race

SMALL = 20_000
"""Parameters below which a second thread only slows torch down on a few paths."""
Out = str | os.PathLike[str] | Callable[[], Path] | None
"""A folder, or a function that makes one when it is needed."""


@dataclass(frozen=True)
class Result:
    policy: Policy
    summary: dict[str, Any]
    """What `summary.json` holds."""
    metrics: list[dict[str, float]]
    """The rows of `metrics.csv`."""
    folder: Path | None


class Run:
    """Making a run checks every part and compiles. Nothing is written until `execute`."""

    def __init__(
        self,
        env: Env,
        module: nn.Module | None,
        algo: Algorithm | Auto,
        settings: Settings,
        resumption: resuming.Resumption | None = None,
        rank_lost: Callable[[], bool] = lambda: False,
    ) -> None:
        self.env, self.algo, self.settings, self.resumption = env, algo, settings, resumption
        policy = None if module is None else as_policy(module, env.spaces)
        self.evaluator = call("evaluation", Evaluator, settings.evaluation or {}, env, settings.seed)
        algo.check(env)
        self.evaluator.rules  # noqa: B018
        preparation.warn_of_a_misfit(algo, env)
        with quiet_lightning():
            self.trainer = make_trainer(settings.trainer or {}, settings.rank_timeout_seconds)
            state = resumption and resumption.state_for(env, policy, algo, settings, self.trainer.world_size)
            self.ranks = distributed.join(self.trainer, rank_lost)
        self.choices: preparation.Choices = {}
        with distributed.watching(self.ranks):
            policy, learner = self._start(policy, state or None)
        self.budget = learner.default_budget if settings.steps is None else int(settings.steps)
        self.module = PolicyTraining(
            policy,
            learner,
            Budget(self.budget, algo.max_updates),
            settings.log_points,
            type(algo).__name__.lower(),
        )
        self.stopwatch = callbacks.Stopwatch()
        scores_exactly = not self.ranks.index and self.evaluator.model
        self.recorder = callbacks.Recorder(self.evaluator if scores_exactly else None, self.stopwatch)
        if resumption and state:
            self._restore(resumption, state)

    @property
    def policy(self) -> Policy:
        return self.module.policy

    def _start(self, policy: Policy | None, state: dict[str, Any] | None) -> tuple[Policy, Learner]:
        env, algo, settings = self.env, self.algo, self.settings
        if isinstance(algo, Auto):
            engine, limited = one_of("engine", settings.engine, ENGINES), settings.steps is not None
            self.choices = state["progress"]["choices"] if state else {"steps": settings.steps}
            race = Race(algo, self.evaluator, policy, engine, self.ranks, self.choices["steps"], limited)
            return race.policy, race
        assert policy is not None
        if state:
            checkpoint.restore_policy(state, policy)
            self.choices = state["progress"].get("choices", {})
        else:
            self.choices = preparation.open_choices(algo, policy, Probe(env, settings.seed))
            preparation.prepare_policy(algo, self.choices, policy, self.evaluator, self.ranks)
        policy.to(self.trainer.strategy.root_device)
        return policy, preparation.start(
            algo, self.choices, env, policy, settings.engine, settings.seed, self.ranks
        )

    def _restore(self, resumption: resuming.Resumption, state: dict[str, Any]) -> None:
        resuming.refuse_contradictions("", resumption.progress, {"engine": self.module.learner.engine})
        with resumption.reading():
            self.module.restore(state, resumption.progress, rewound=state is not resumption.saved)
            self.recorder.restore(resumption.progress["recorder"])

    def execute(
        self,
        out: Out,
        config: dict[str, Any],
        wandb: Wandb | None,
        how_to_resume: Callable[[Path], str],
        every_rank_reports: bool = True,
    ) -> Result:
        stop, loggers, summary = StopRequest(), list[RunLogger](), dict[str, Any]()
        with stop.listening(), ExitStack() as held:
            own = self.resumption.own_folder(None if callable(out) else out) if self.resumption else None
            steps = self.settings.steps if isinstance(self.algo, Auto) else self.budget
            config = catalogue.plain(config | {"steps": steps, "resume": None})
            home = None if self.ranks.index else self._claim(own, out, config, held)
            earlier = self.resumption.progress if self.resumption and own else {}
            run_id = earlier.get("run_id") or secrets.token_hex(4)
            saver = Saver(
                home, self._fixed(config, run_id), self.recorder, stop, self.settings.checkpoint_seconds
            )
            saver.best = earlier.get("best", saver.best)
            try:
                if home:
                    loggers.append(CsvLogger(home, self.recorder.rows))
                if home and wandb:
                    axis = "steps" if self.module.learner.simulates else "updates"
                    loggers.append(
                        WandbLogger(wandb, home, config, axis, run_id, [] if own else self.recorder.rows)
                    )
                self._fit(saver, loggers)
                if every_rank_reports or not self.ranks.index:
                    summary = self._summarise(home)
                stop.heeded()
                if stop.number:
                    raise Stopped(stop.number)
            except BaseException as error:
                stop.heeded()
                for logger in loggers:
                    logger.conclude({})
                cause = Stopped(stop.number) if stop.number else error
                ending = parting(cause, saver, home, how_to_resume)
                raise ending from (error.__cause__ if ending is error else None)
        for logger in loggers:
            logger.conclude(summary)
        return Result(self.policy, summary, self.recorder.all_rows(), home)

    def _claim(self, own: Path | None, out: Out, config: dict[str, Any], held: ExitStack) -> Path | None:
        if own and self.resumption:
            config["out"] = str(own)
            held.enter_context(folder.locked(own))
            self.resumption.check_unchanged()
            folder.reopen(own, config, finished=self.module.finished)
            return own
        if out is None:
            return None
        config["out"] = str(out() if callable(out) else out)
        home = folder.claim(config["out"], config)
        held.enter_context(folder.locked(home))
        return home

    def _fixed(self, config: dict[str, Any], run_id: str) -> dict[str, Any]:
        """The part of a checkpoint that stays the same throughout."""
        progress = {
            "run_id": run_id,
            "engine": self.module.learner.engine,
            "algo": catalogue.describe(self.algo),
            "choices": self.choices,
        }
        return checkpoint.contents(self.policy, self.env) | {"config": config, "progress": progress}

    def _fit(self, saver: Saver, loggers: list[RunLogger]) -> None:
        ours = [self.stopwatch, callbacks.DivergenceGuard(), self.recorder, saver]
        model = self.evaluator.model
        if self.choices and not (model and model.env is self.env):  # Listed states cannot run away.
            ours.append(RunawayGuard(self.env, self.settings.seed))
        if (self.settings.trainer or {}).get("enable_progress_bar", True) and not self.ranks.index:
            ours.append(callbacks.ProgressBar(self.recorder))
        self.trainer.callbacks += ours  # type: ignore[attr-defined]
        self.trainer.loggers = list(loggers)
        learner = self.module.learner
        size = sum(item.numel() for item in self.policy.parameters())
        small = (self.env.is_external or isinstance(learner, Race)) and size < SMALL
        threads = torch_on_one_thread() if small or learner.engine == "compiled" else nullcontext()
        with threads, quiet_lightning(), distributed.watching(self.ranks):
            self.trainer.fit(self.module)

    def _summarise(self, home: Path | None) -> dict[str, Any]:
        summary = summary_of(self.module, self.algo, self.evaluator)
        refuse_a_runaway(summary, self.module, self.env)
        if home:
            write_json(home / SUMMARY, summary)
            plots.plot_run(home / "curve.png", self.recorder.all_rows(), summary, self.env, self.policy)
        return summary
