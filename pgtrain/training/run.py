"""One training run, from its parts to its results."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from lightning.pytorch import Callback

from pgtrain.compiler.threads import torch_on_one_thread
from pgtrain.core.waiting import announced, silenced
from pgtrain.decisions.ranges import measured_record
from pgtrain.estimators.learner import NO_LIMIT
from pgtrain.policies.policy import parameter_count
from pgtrain.reports import plots
from pgtrain.reports.figures import write_figures
from pgtrain.storage.stored_rule import stored_rule
from pgtrain.training import callbacks, distributed
from pgtrain.training.early_stopping import BestOnValidation
from pgtrain.training.improving import is_still_improving
from pgtrain.training.job import Job
from pgtrain.training.module import Budget, PolicyTraining
from pgtrain.training.monitoring import Monitoring
from pgtrain.training.outputs import Destination, Outputs
from pgtrain.training.progress import ProgressBar
from pgtrain.training.result import Result as Result
from pgtrain.training.resuming import Resumption
from pgtrain.training.runaway import RunawayGuard, refuse_a_runaway
from pgtrain.training.softening import soften
from pgtrain.training.starting import start
from pgtrain.training.summary import summary_of
from pgtrain.training.trainer import KeepSigterm, make_trainer, quiet_lightning
from pgtrain.tuning.race import Race
from pgtrain.tuning.validator import Validator

log = logging.getLogger(__name__)
SMALL = 20_000
"""Parameters below which a second thread only slows torch down on a few paths."""


class Run:
    """Making a run joins its ranks and compiles. Nothing is written until `execute`."""

    def __init__(self, job: Job, rank_lost: Callable[[], bool] = lambda: False) -> None:
        self.job, settings, resumption = job, job.settings, job.resumption
        with quiet_lightning():
            self.trainer = make_trainer(settings.trainer or {}, settings.rank_timeout_seconds)
            state = resumption.state_for(settings.steps, self.trainer.world_size) if resumption else None
            self.ranks = distributed.join(self.trainer, rank_lost)
        with distributed.watching(self.ranks), self._announced("preparing to train"):
            learner, self.choices = start(job, self.ranks, state, self.trainer.strategy.root_device)
            if job.clock:
                job.evaluator.baselines  # noqa: B018  Their tuning must not come after the time is spent.
            if not learner.simulates:  # Its only curve is the exact one, so that is worth waiting for.
                job.evaluator.early_model = job.evaluator.patient().model
        unasked = NO_LIMIT if job.clock else learner.default_budget
        budget = Budget(
            unasked if settings.steps is None else settings.steps, job.algo.max_updates, job.clock
        )
        self.module, self.stopwatch = (
            PolicyTraining(learner, budget, settings.log_points),
            callbacks.Stopwatch(),
        )
        scores_exactly = not self.ranks.index and job.evaluator.early_model
        self.recorder = callbacks.Recorder(job.evaluator if scores_exactly else None, self.stopwatch)
        is_a_copy = getattr(job.algo, "imitate", None) is not None
        if (job.mdp.scenarios or job.mdp.kpis.limits or is_a_copy) and not isinstance(learner, Race):
            self.recorder.early_stopping = BestOnValidation(Validator(job.evaluator), is_a_copy)
        if resumption and state:
            self._restore(resumption, state)
        self._first_steps = learner.steps
        self.theirs: list[Callback] = list(self.trainer.callbacks)  # type: ignore[attr-defined]
        self.monitoring = None
        if self.trainer.max_epochs != 1:  # The user has callbacks.
            self.monitoring = Monitoring(self.theirs, job.evaluator, self.recorder, self.stopwatch)
            self.monitoring.check(self.module)

    @property
    def _is_quiet(self) -> bool:
        return self.job.settings.is_quiet or bool(self.ranks.index)

    @contextmanager
    def _announced(self, doing: str) -> Iterator[None]:
        with silenced(self._is_quiet), announced(doing):
            yield

    def _restore(self, resumption: Resumption, state: dict[str, Any]) -> None:
        """After an edit, a named estimator keeps its policy and its place, and forgets all else."""
        module, learner = self.module, self.module.learner
        if self.job.settings.engine != "auto":
            resumption.refuse_changes({"engine": learner.engine})
        with resumption.reading():
            self.recorder.restore(resumption.progress["recorder"])
            if resumption.is_edited and not isinstance(learner, Race):
                learner.steps, learner.updates = state["learner"]["steps"], state["learner"]["updates"]
                module.train_seconds = resumption.progress["train_seconds"]
            else:
                module.restore(state, resumption.progress, rewound=state is not resumption.saved)
                if self.recorder.early_stopping and not module.finished:
                    self.recorder.early_stopping.go_on(learner)
        if isinstance(learner, Race) and not resumption.is_edited and (change := learner.change_of_score()):
            resumption.note_an_edit(change, self.job.fingerprint)
        if not resumption.is_edited:
            return
        if isinstance(learner, Race):
            learner.forget_scores()
            module.policy, module.before_short_window = learner.policy, None
        elif not module.finished:
            soften(learner, self.job.settings.seed)
        self.recorder.forget_scores(learner)

    def execute(self, destination: Destination, every_rank_reports: bool = True) -> Result:
        outputs, curve = Outputs(destination, self.job, self.module, self.recorder, self.stopwatch), None
        with outputs.opened(self.choices, has_callbacks=self.monitoring is not None):
            self._fit(outputs)
            self._mention_a_stop(outputs)
            if every_rank_reports or not self.ranks.index:
                with self._announced("scoring the policy"):
                    curve = self._summarise(outputs)
        result = Result(self.module.policy, outputs.summary, self.recorder.all_rows(), outputs.home)
        draw = partial(plots.curve_of, result.metrics, result.summary, self.job.mdp, result.policy)
        return result.drawn_by(curve or (draw if result.summary else None))

    def _callbacks(self, outputs: Outputs) -> list[Callback]:
        """The user's come after the row that they may read."""
        job, model = self.job, self.job.evaluator.early_model
        first: list[Callback] = [KeepSigterm(), self.stopwatch, callbacks.DivergenceGuard(), self.recorder]
        last: list[Callback] = [outputs.loggers, outputs.saver]
        # Listed states cannot run away, and a run with a rule can end with that.
        if self.choices and (not model or model.is_cut_off) and not job.evaluator.rules:
            last.append(RunawayGuard(job.mdp, job.settings.seed))
        if not (self._is_quiet or self.trainer.progress_bar_callback):
            last.append(ProgressBar(self.recorder))
        if self.monitoring:
            first.append(self.monitoring)
            self.monitoring.keep_files_in(outputs.home)
            if "callbacks" in outputs.earlier and job.resumption and not job.resumption.is_edited:
                self.monitoring.restore(self.trainer, outputs.earlier["callbacks"])
            outputs.saver.callback_states = partial(self.monitoring.state, self.trainer)
        return [*first, *self.theirs, *last]

    def _fit(self, outputs: Outputs) -> None:
        job, learner = self.job, self.module.learner
        self.trainer.callbacks = self._callbacks(outputs)  # type: ignore[attr-defined]
        self.trainer.loggers = outputs.loggers.of_the_trainer
        has_company = job.mdp.external or job.mdp.spaces.entities or isinstance(learner, Race)
        small = has_company and parameter_count(learner.policy) < SMALL
        threads = torch_on_one_thread() if small or learner.engine == "compiled" else nullcontext()
        with threads, silenced(self._is_quiet), quiet_lightning(), distributed.watching(self.ranks):
            if outputs.earlier:
                warnings.filterwarnings("ignore", "Checkpoint directory .* is not empty")
            try:
                self.trainer.fit(self.module)
            except SystemExit as error:  # Lightning turns a KeyboardInterrupt from user code into this.
                if isinstance(error.__context__, KeyboardInterrupt):
                    raise error.__context__ from None
                raise
        outputs.loggers.send_rows()

    def _why_stopped(self, outputs: Outputs) -> str:
        reason = outputs.halt.reason or (self.monitoring.why_stopped() if self.monitoring else "")
        return "" if self.module.finished else reason

    def _mention_a_stop(self, outputs: Outputs) -> None:
        if (reason := self._why_stopped(outputs)) and not self.ranks.index:
            where = f"{self.module.axis[:-1]} {self.module.position:,}"
            log.warning("Stopped at %s by %s.%s", where, reason, outputs.how_to_go_on())

    def _longer(self, outputs: Outputs) -> str:
        learner, seconds = self.module.learner, self.job.settings.seconds
        budget = f"seconds={seconds:g}" if seconds else f"steps={float(f'{2 * learner.steps:.2g}'):.0f}"
        if learner.updates == self.job.algo.max_updates:
            budget = f"algo.max_updates={2 * learner.updates}"
        return (
            outputs.how_to_resume(budget)
            or f"train with out=FOLDER, and then resume from there with {budget}"
        )

    def _summarise(self, outputs: Outputs) -> bytes | None:
        """Score the policy, and return its curve if that had to be drawn."""
        learner, evaluator = self.module.learner, self.job.evaluator
        if self.job.clock and learner.simulates:  # The estimates of cost may have been far too low.
            done = evaluator.allowance.training_seconds(self.module.policy, learner.steps - self._first_steps)
            evaluator.allowance = replace(
                evaluator.allowance, seconds=min(evaluator.allowance.planned, done + 0.1)
            )
        summary, mdp = summary_of(self.module, self.job.algo, evaluator), self.job.mdp
        rows = self.recorder.all_rows()
        summary["still_improving"] = self.module.finished and is_still_improving(
            learner, rows, summary["network_gap"]
        )
        summary["how_to_go_on"] = self._longer(outputs) if summary["still_improving"] else None
        self.module.policy.greedy = summary["network"] == "greedy"
        self.module.policy.recommended_rule = stored_rule(summary)
        record = measured_record(mdp, self.module.policy, self.module.learner.steps) if outputs.home else {}
        missed = [limit for limit, found in summary["constraints"].items() if not found["met"]]
        outputs.saver.recommend(self.module.policy, record | {"missed_limits": missed})
        refuse_a_runaway(summary, self.module, mdp)
        if "race" in summary and (reason := self._why_stopped(outputs)):
            summary["race"]["ending"] = f"{reason.partition(' (')[0]} ended it"
        parts, curve = (rows, summary, mdp, self.module.policy), None
        if outputs.home:
            write_figures(outputs.home, summary, self.job.evaluator)
            curve = plots.plot_run(outputs.home / "curve.png", *parts)
        elif outputs.loggers.show_pictures:
            curve = plots.curve_of(*parts)
        outputs.summary = summary
        outputs.loggers.report(summary, self.module.position, curve)
        return curve
