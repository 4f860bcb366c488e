"""One training run, from its parts to its results."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pgtrain.compiler.threads import torch_on_one_thread
from pgtrain.inspection.patience import announced
from pgtrain.policy import Policy, parameter_count
from pgtrain.reports import plots
from pgtrain.storage.files import SUMMARY, write_json
from pgtrain.training import callbacks, distributed
from pgtrain.training.job import Job
from pgtrain.training.module import Budget, PolicyTraining
from pgtrain.training.outputs import Destination, Outputs
from pgtrain.training.runaway import RunawayGuard, refuse_a_runaway
from pgtrain.training.starting import start
from pgtrain.training.summary import summary_of
from pgtrain.training.trainer import make_trainer, quiet_lightning
from pgtrain.tuning.race import Race

SMALL = 20_000
"""Parameters below which a second thread only slows torch down on a few paths."""


@dataclass(frozen=True)
class Result:
    """What `train` returns.

    Attributes:
        policy: the trained policy.
        summary: its figures, as in `summary.json`.
        metrics: the rows of `metrics.csv`.
        folder: where the run was written, if anywhere.
    """

    policy: Policy
    summary: dict[str, Any]
    metrics: list[dict[str, float]]
    folder: Path | None


class Run:
    """Making a run joins its ranks and compiles. Nothing is written until `execute`."""

    def __init__(self, job: Job, rank_lost: Callable[[], bool] = lambda: False) -> None:
        self.job, settings, resumption = job, job.settings, job.resumption
        with quiet_lightning():
            self.trainer = make_trainer(settings.trainer or {}, settings.rank_timeout_seconds)
            state = resumption.state_for(settings.steps, self.trainer.world_size) if resumption else None
            self.ranks = distributed.join(self.trainer, rank_lost)
        with distributed.watching(self.ranks), announced("preparing to train"):
            learner, self.choices = start(job, self.ranks, state, self.trainer.strategy.root_device)
        steps = learner.default_budget if settings.steps is None else settings.steps
        self.module = PolicyTraining(learner, Budget(steps, job.algo.max_updates), settings.log_points)
        self.stopwatch = callbacks.Stopwatch()
        if not learner.simulates:  # Its only curve is the exact one, so that is worth waiting for.
            job.evaluator.early_model = job.evaluator.patient().model
        scores_exactly = not self.ranks.index and job.evaluator.early_model
        self.recorder = callbacks.Recorder(job.evaluator if scores_exactly else None, self.stopwatch)
        if resumption and state:
            resumption.refuse_changes({"engine": learner.engine})
            with resumption.reading():
                self.module.restore(state, resumption.progress, rewound=state is not resumption.saved)
                self.recorder.restore(resumption.progress["recorder"])

    def execute(self, destination: Destination, every_rank_reports: bool = True) -> Result:
        outputs = Outputs(destination, self.job, self.module, self.recorder)
        with outputs.opened(self.choices):
            self._fit(outputs)
            if every_rank_reports or not self.ranks.index:
                with announced("scoring the policy"):
                    outputs.summary = self._summarise(outputs.home)
        return Result(self.module.policy, outputs.summary, self.recorder.all_rows(), outputs.home)

    def _fit(self, outputs: Outputs) -> None:
        job, learner, model = self.job, self.module.learner, self.job.evaluator.early_model
        ours = [self.stopwatch, callbacks.DivergenceGuard(), self.recorder, outputs.saver]
        if self.choices and (not model or model.is_cut_off):  # Listed states cannot run away.
            ours.append(RunawayGuard(job.mdp, job.settings.seed))
        if (job.settings.trainer or {}).get("enable_progress_bar", True) and not self.ranks.index:
            ours.append(callbacks.ProgressBar(self.recorder))
        self.trainer.callbacks += ours  # type: ignore[attr-defined]
        self.trainer.loggers = list(outputs.loggers)
        small = (job.mdp.external or isinstance(learner, Race)) and parameter_count(learner.policy) < SMALL
        threads = torch_on_one_thread() if small or learner.engine == "compiled" else nullcontext()
        with threads, quiet_lightning(), distributed.watching(self.ranks):
            self.trainer.fit(self.module)

    def _summarise(self, home: Path | None) -> dict[str, Any]:
        summary, mdp = summary_of(self.module, self.job.algo, self.job.evaluator), self.job.mdp
        refuse_a_runaway(summary, self.module, mdp)
        if home:
            write_json(home / SUMMARY, summary)
            plots.plot_run(home / "curve.png", self.recorder.all_rows(), summary, mdp, self.module.policy)
        return summary
