"""What happens between chunks: the check for divergence, and the rows of metrics."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from lightning.pytorch import Callback, Trainer

from pgtrain.compiler.kernels import seconds_compiling
from pgtrain.core.checks import InputError
from pgtrain.estimators.learner import Learner
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.storage import catalogue
from pgtrain.training.early_stopping import BestOnValidation
from pgtrain.training.module import PolicyTraining

log = logging.getLogger(__name__)
TRANSITIONS_A_POINT = 30_000
LARGEST_REWARD = 1e150
COLUMNS = ("steps", "updates", "train_seconds", "objective", "simulated")
"""Those that metrics.csv always has."""
Row = dict[str, float]


class Diverged(InputError):
    """Training produced NaN or infinity."""


class ChunkCallback(Callback):
    """Lightning's hooks, narrowed to this module."""

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None: ...

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None: ...

    def end(self, trainer: Trainer, module: PolicyTraining) -> None: ...

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.begin(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        self.after_chunk(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.end(trainer, module)


def _now() -> float:
    return time.perf_counter() - seconds_compiling()


class Stopwatch(ChunkCallback):
    """Times the whole loop, Lightning and logging included, except for compiling and exact evaluation."""

    def __init__(self) -> None:
        self._last = 0.0

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, index: int) -> None:
        if trainer.global_step == 0:
            self._last = _now()

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        now = _now()
        module.train_seconds, self._last = module.train_seconds + now - self._last, now

    @contextmanager
    def paused(self) -> Iterator[None]:
        started = _now()
        yield
        self._last += _now() - started


class DivergenceGuard(ChunkCallback):
    """Stops the run before anything that is not finite can be logged or saved, and undoes the last chunk."""

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None:
        self._good = [parameter.detach().clone() for parameter in module.parameters()]

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        learner = module.learner
        finite = all(map(math.isfinite, [learner.total_reward, *learner.metrics().values()]))
        if finite and all(parameter.isfinite().all() for parameter in module.parameters()):
            self.begin(trainer, module)
            return
        for parameter, good in zip(module.parameters(), self._good, strict=True):
            parameter.data.copy_(good)
        if abs(learner.total_reward) < LARGEST_REWARD:
            cause = "A step is probably too large: lower algo.step_size, or algo.eta if you raised it"
        else:
            cause = "The environment gave a reward that is not finite, or too large to square: fix it"
        raise Diverged(f"Training diverged (NaN) by step {learner.steps:,}. {cause}.")


class Recorder(ChunkCallback):
    """Makes a row at each milestone. The larger the model, the fewer rows get the exact objective."""

    def __init__(self, evaluator: Evaluator | None, stopwatch: Stopwatch) -> None:
        self.rows: list[Row] = []
        self._closing: list[Row] = []
        """The row for a run that ends between milestones. A resumed run does not keep it."""
        self._evaluator, self._stopwatch = evaluator, stopwatch
        self._reward = self._time = 0.0
        self._warned = False
        self._outdated = 0
        """How many of the rows are of a model that has been edited since."""
        self._own_columns = {*COLUMNS, "epoch", "step"}
        self._from_callbacks: Row = {}
        """Where their metrics go: into the newest row until that is complete, and then towards the next."""
        self._newest_is_open = False
        self.early_stopping: BestOnValidation | None = None

    def all_rows(self) -> list[Row]:
        return self.rows + self._closing

    def complete_rows(self) -> list[Row]:
        """All the rows, to which nothing more will be added."""
        if self._newest_is_open:
            self._from_callbacks, self._newest_is_open = {}, False
        return self.all_rows()

    def add_callback_metrics(self, metrics: Mapping[str, Any]) -> None:
        for key in (key for key in metrics if key not in self._own_columns):
            with suppress(TypeError, ValueError, RuntimeError):  # It is not a number.
                self._from_callbacks[key] = float(metrics[key])

    def own_part(self, row: Row) -> Row:
        return {key: value for key, value in row.items() if key in self._own_columns}

    @property
    def latest(self) -> Row:
        """The newest row. Of an outdated one, only its place counts."""
        rows = self.all_rows()
        if len(rows) == self._outdated:
            return {key: rows[-1][key] for key in ("steps", "updates")}
        return rows[-1]

    def forget_scores(self, learner: Learner) -> None:
        """The model has been edited, so nothing that was earned until now is to count."""
        self._outdated, self._reward, self._time = len(self.rows), learner.total_reward, learner.total_time
        if self.early_stopping:
            self.early_stopping.forget()

    def state(self) -> dict[str, Any]:
        return {
            "rows": list(self.rows),
            "total_reward": self._reward,
            "total_time": self._time,
            "outdated": self._outdated,
        } | ({"early_stopping": self.early_stopping.state} if self.early_stopping else {})

    def restore(self, state: dict[str, Any]) -> None:
        self.rows, self._reward, self._time = list(state["rows"]), state["total_reward"], state["total_time"]
        self._outdated = state["outdated"]
        if self.early_stopping and "early_stopping" in state:
            self.early_stopping.state = state["early_stopping"]

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None:
        if not self.rows:
            self.rows.append(self._record(module, last=False))

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        if module.at_milestone:
            self.rows.append(self._record(module, module.finished))
            self._reward, self._time = module.learner.total_reward, module.learner.total_time
            if trainer.is_global_zero and not self._warned and (warning := module.learner.warning()):
                log.warning("warning: %s", warning)
                self._warned = True

    def end(self, trainer: Trainer, module: PolicyTraining) -> None:
        if self.rows[-1]["updates"] < module.learner.updates:
            self._closing = [self._record(module, last=True)]

    def _record(self, module: PolicyTraining, last: bool) -> Row:
        learner = module.learner
        row: Row = {"steps": learner.steps, "updates": learner.updates, "train_seconds": module.train_seconds}
        if self.early_stopping:
            with self._stopwatch.paused():
                row |= self.early_stopping.consider(learner, last)
        row |= learner.price_metrics()
        if self._evaluator and (model := self._evaluator.early_model):
            work = model.transitions.nnz * (3 if model.has_a_limit else 1)  # Its mass takes a solve too.
            spacing = max(math.ceil(work / TRANSITIONS_A_POINT), 1)
            with self._stopwatch.paused():
                if (last or len(self.rows) % spacing == 0) and (
                    exact := self._evaluator.exact_score(module.policy)
                ):
                    row |= {"objective": exact.value} | {f"kpi/{k}": it.value for k, it in exact.kpis.items()}
        if learner.measures_objective and learner.total_time > self._time:
            row["simulated"] = (learner.total_reward - self._reward) / (learner.total_time - self._time)
        row.update(catalogue.plain(row | learner.metrics() | module.policy.curves()))
        self._own_columns |= row.keys()
        if not self._newest_is_open:
            row = self._from_callbacks | row
        self._from_callbacks, self._newest_is_open = row, True
        return row
