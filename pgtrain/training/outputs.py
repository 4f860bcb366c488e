"""What a run leaves behind: its folder, checkpoints and logs, however it ends."""

import logging
import os
import secrets
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pgtrain.core.checks import InputError
from pgtrain.estimators.auto import Auto
from pgtrain.storage import catalogue, checkpoint, folder
from pgtrain.storage.files import BEST, LAST, set_aside
from pgtrain.training import wandb_logger
from pgtrain.training.callbacks import Diverged, Recorder, Stopwatch
from pgtrain.training.cluster import is_first_rank
from pgtrain.training.halting import Halt
from pgtrain.training.job import Job
from pgtrain.training.loggers import Loggers, chosen
from pgtrain.training.module import PolicyTraining
from pgtrain.training.notebook import in_a_notebook
from pgtrain.training.recommending import Recommender
from pgtrain.training.saving import Saver
from pgtrain.training.signals import Stopped, StopRequest
from pgtrain.training.trainer_options import numbered
from pgtrain.tuning.preparation import Choices

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Destination:
    out: str | os.PathLike[str] | Callable[[], Path] | None
    """A folder, or a function that makes one when it is needed."""
    config: dict[str, Any]
    how_to_resume: Callable[..., str]
    """From the run's folder, and any keys to add."""
    logger: Any = None
    """What `loggers.chosen` takes."""


class Outputs:
    def __init__(
        self,
        destination: Destination,
        job: Job,
        module: PolicyTraining,
        recorder: Recorder,
        stopwatch: Stopwatch,
    ) -> None:
        self._destination, self._job, self._module, self._recorder = destination, job, module, recorder
        module.model_version = {"fingerprint": job.fingerprint, "model_edits": job.edits}
        out = destination.out
        steps = job.settings.steps if isinstance(job.algo, Auto) or job.clock else module.budget.steps
        self._config = catalogue.plain(destination.config | {"steps": steps, "resume": None})
        if self._config.get("trainer"):
            self._config["trainer"] = numbered(self._config["trainer"])
        self._own = job.resumption.own_folder(None if callable(out) else out) if job.resumption else None
        self._stop, self.halt, self.summary = StopRequest(), Halt(), dict[str, Any]()
        greedy = job.resumption.saved["greedy"] if job.resumption else True
        self._recommender = Recommender(job.evaluator, stopwatch, greedy)
        extra = (job.settings.trainer or {}).get("logger")
        choices = [*chosen("trainer.logger", extra), *chosen("logger", destination.logger)]
        self.loggers = Loggers(choices, recorder, module.axis)
        self.earlier = job.resumption.progress if job.resumption and self._own else {}
        """The progress of a run that goes on in its own folder."""

    @contextmanager
    def opened(self, choices: Choices, has_callbacks: bool) -> Iterator[None]:
        """Hold the folder, and listen for signals. A run that is stopped or fails saves what it can."""
        resumption, earlier, is_first = (
            self._job.resumption,
            self.earlier,
            not self._module.learner.ranks.index,
        )
        if self.loggers.wandb:
            run_id = wandb_logger.run_id(earlier.get("run_id"))
        else:
            run_id = earlier.get("run_id") or secrets.token_hex(4)
        with self._stop.listening(), ExitStack() as held:
            if in_a_notebook():
                held.enter_context(self.halt.at_signal(signal.SIGINT, "an interrupt"))
            if "WANDB_SWEEP_ID" in os.environ:  # An agent counts any exit status but 0 as a failure.
                held.enter_context(self.halt.at_signal(signal.SIGTERM, "the W&B sweep's agent"))
            self.home = self._claim(held) if is_first else None
            fixed = self._fixed(run_id, choices, is_saved=bool(self.home) or has_callbacks)
            self.saver = Saver(
                self.home,
                fixed,
                self._recorder,
                self._stop,
                self.halt,
                self._recommender,
                self._job.settings.checkpoint_seconds,
            )
            if not (resumption and resumption.is_edited):  # Scores of two models cannot be ranked.
                self.saver.best = earlier.get("best", self.saver.best)
            try:
                if is_first:
                    goes_on = run_id == earlier.get("run_id")
                    self.loggers.open(self.home, self._config, run_id, goes_on, self.halt)
                yield
                self._stop.acknowledge()
                if self._stop.number:
                    raise Stopped(self._stop.number)
            except BaseException as error:
                self._stop.acknowledge()
                ending = self._end_early(Stopped(self._stop.number) if self._stop.number else error)
                raise ending from (error.__cause__ if ending is error else None)
        self.loggers.conclude(self.summary)

    def how_to_resume(self, *keys: str) -> str:
        return self._destination.how_to_resume(self.home, *keys) if self.home else ""

    def how_to_go_on(self) -> str:
        return f" To go on: {self.how_to_resume()}" if self.home else ""

    def _claim(self, held: ExitStack) -> Path | None:
        own, out = self._own, self._destination.out
        if own and self._job.resumption:
            self._config["out"] = str(own)
            held.enter_context(folder.locked(own))
            self._job.resumption.check_unchanged()
            is_same = self._module.finished and not self._job.resumption.is_edited
            folder.reopen(own, self._config, finished=is_same)
            if self._job.resumption.is_edited and (own / BEST).exists():
                set_aside(own / BEST)
            return own
        if out is None and not (self.loggers.need_a_folder and is_first_rank()):
            return None
        out = folder.fresh_name("train") if out is None else out
        self._config["out"] = str(out() if callable(out) else out)
        home = folder.claim(self._config["out"], self._config)
        held.enter_context(folder.locked(home))
        return home

    def _fixed(self, run_id: str, choices: Choices, is_saved: bool) -> dict[str, Any]:
        """The part of a checkpoint that stays the same throughout."""
        algo, engine = catalogue.config_of(self._job.algo), self._module.learner.engine
        progress = {"run_id": run_id, "engine": engine, "algo": algo, "choices": choices}
        job = self._job
        contents = checkpoint.contents(self._module.policy, job.mdp.env, job.fingerprint) if is_saved else {}
        if job.resumption and contents and job.resumption.keeps_its_files(job.mdp.env):
            contents["files"] = job.resumption.saved["files"]
        return contents | {"config": self._config, "progress": progress | {"model_edits": job.edits}}

    def _end_early(self, error: BaseException) -> BaseException:
        """Close and save, and return the exception to end with."""
        try:
            self.saver.write()
            self.loggers.send_rows()
        except InputError as failure:
            log.warning("warning: %s", failure)
        self.loggers.conclude({})
        if self.home and isinstance(error, Exception):
            folder.record_failure(self.home, str(error) if isinstance(error, InputError) else repr(error))
        if isinstance(error, InputError):
            return type(error)(f"{error} {self._exit_message(error)}".strip())
        if message := self._exit_message(error):
            log.warning("%s", message)
        ending = error.conventional() if isinstance(error, Stopped) else error
        if isinstance(ending, KeyboardInterrupt):
            self._module.learner.policy.greedy = self._recommender.greedy
            vars(ending)["policy"] = self._module.learner.policy
        return ending

    def _exit_message(self, error: BaseException) -> str:
        if not self.home or (steps := self.saver.written_steps) is None:
            return ""
        if isinstance(error, Diverged):
            return f"{self.home / LAST} holds the last good policy, from step {steps:,}."
        return f"Saved at step {steps:,}.{self.how_to_go_on()}"
