"""What a run leaves behind: its folder, checkpoints and logs, however it ends."""

import logging
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pgtrain import checkpoint
from pgtrain.estimators.auto import Auto
from pgtrain.inputs.checks import InputError
from pgtrain.storage import catalogue, folder
from pgtrain.storage.files import LAST
from pgtrain.training.callbacks import Diverged, Recorder
from pgtrain.training.csv_logger import CsvLogger, RunLogger
from pgtrain.training.job import Job
from pgtrain.training.module import PolicyTraining
from pgtrain.training.saving import Saver
from pgtrain.training.signals import Stopped, StopRequest
from pgtrain.training.wandb_logger import WandbLogger
from pgtrain.training.wandb_settings import Wandb
from pgtrain.tuning.preparation import Choices

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Destination:
    out: str | os.PathLike[str] | Callable[[], Path] | None
    """A folder, or a function that makes one when it is needed."""
    config: dict[str, Any]
    how_to_resume: Callable[[Path], str]
    wandb: Wandb | None = None


class Outputs:
    def __init__(
        self, destination: Destination, job: Job, module: PolicyTraining, recorder: Recorder
    ) -> None:
        self._destination, self._job, self._module, self._recorder = destination, job, module, recorder
        module.model_version = {"fingerprint": job.fingerprint, "model_edits": job.edits}
        out = destination.out
        steps = job.settings.steps if isinstance(job.algo, Auto) else module.budget.steps
        self._config = catalogue.plain(destination.config | {"steps": steps, "resume": None})
        self._own = job.resumption.own_folder(None if callable(out) else out) if job.resumption else None
        self._stop, self.loggers, self.summary = StopRequest(), list[RunLogger](), dict[str, Any]()

    @contextmanager
    def opened(self, choices: Choices) -> Iterator[None]:
        """Hold the folder, and listen for signals. A run that is stopped or fails saves what it can."""
        resumption = self._job.resumption
        earlier = resumption.progress if resumption and self._own else {}
        run_id = earlier.get("run_id") or secrets.token_hex(4)
        with self._stop.listening(), ExitStack() as held:
            self.home = None if self._module.learner.ranks.index else self._claim(held)
            fixed, seconds = self._fixed(run_id, choices), self._job.settings.checkpoint_seconds
            self.saver = Saver(self.home, fixed, self._recorder, self._stop, seconds)
            if not (resumption and resumption.is_edited):  # Scores of two models cannot be ranked.
                self.saver.best = earlier.get("best", self.saver.best)
            try:
                if self.home:
                    self._open_loggers(self.home, run_id)
                yield
                self._stop.acknowledge()
                if self._stop.number:
                    raise Stopped(self._stop.number)
            except BaseException as error:
                self._stop.acknowledge()
                ending = self._end_early(Stopped(self._stop.number) if self._stop.number else error)
                raise ending from (error.__cause__ if ending is error else None)
        for logger in self.loggers:
            logger.conclude(self.summary)

    def _claim(self, held: ExitStack) -> Path | None:
        own, out = self._own, self._destination.out
        if own and self._job.resumption:
            self._config["out"] = str(own)
            held.enter_context(folder.locked(own))
            self._job.resumption.check_unchanged()
            is_same = self._module.finished and not self._job.resumption.is_edited
            folder.reopen(own, self._config, finished=is_same)
            return own
        if out is None:
            return None
        self._config["out"] = str(out() if callable(out) else out)
        home = folder.claim(self._config["out"], self._config)
        held.enter_context(folder.locked(home))
        return home

    def _fixed(self, run_id: str, choices: Choices) -> dict[str, Any]:
        """The part of a checkpoint that stays the same throughout."""
        algo, engine = catalogue.config_of(self._job.algo), self._module.learner.engine
        progress = {"run_id": run_id, "engine": engine, "algo": algo, "choices": choices}
        job = self._job
        contents = checkpoint.contents(self._module.policy, job.mdp.env, job.fingerprint) if self.home else {}
        if job.resumption and contents and job.resumption.keeps_its_files(job.mdp.env):
            contents["files"] = job.resumption.saved["files"]
        return contents | {"config": self._config, "progress": progress | {"model_edits": job.edits}}

    def _open_loggers(self, home: Path, run_id: str) -> None:
        rows, axis = self._recorder.rows, "steps" if self._module.learner.simulates else "updates"
        self.loggers.append(CsvLogger(home, rows))
        if wandb := self._destination.wandb:
            self.loggers.append(
                WandbLogger(wandb, home, self._config, axis, run_id, [] if self._own else rows)
            )

    def _end_early(self, error: BaseException) -> BaseException:
        """Close and save, and return the exception to end with."""
        for logger in self.loggers:
            logger.conclude({})
        try:
            self.saver.write()
        except InputError as failure:
            log.warning("warning: %s", failure)
        if self.home and isinstance(error, Exception):
            folder.record_failure(self.home, str(error) if isinstance(error, InputError) else repr(error))
        if isinstance(error, InputError):
            return type(error)(f"{error} {self._exit_message(error)}".strip())
        if message := self._exit_message(error):
            log.warning("%s", message)
        return error.conventional() if isinstance(error, Stopped) else error

    def _exit_message(self, error: BaseException) -> str:
        if not self.home or (steps := self.saver.written_steps) is None:
            return ""
        if isinstance(error, Diverged):
            return f"{self.home / LAST} holds the last good policy, from step {steps:,}."
        return f"Saved at step {steps:,}. To go on: {self._destination.how_to_resume(self.home)}"
