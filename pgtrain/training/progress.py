"""The progress bar, in a terminal or a notebook."""

import time
from typing import Any

from lightning.pytorch import Trainer
from rich import progress
from rich.console import Console

from pgtrain.training.callbacks import ChunkCallback, Recorder
from pgtrain.training.module import PolicyTraining
from pgtrain.training.notebook import NotebookBar, in_a_notebook

SECONDS_BETWEEN_LINES = 60
"""Where the output is a file, in which a bar cannot be redrawn."""


class TerminalBar:
    def __init__(self, share: float) -> None:
        columns = progress.BarColumn(30), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
        self._bar = progress.Progress(
            "training", *columns, "{task.description}", console=Console(stderr=True), auto_refresh=False
        )
        self._task = self._bar.add_task("", total=1, completed=share)  # type: ignore[arg-type]
        self._bar.start()
        self._written = time.monotonic()

    def show(self, share: float, text: str) -> None:
        self._bar.update(self._task, completed=share, description=text, refresh=True)
        if not self._bar.console.is_terminal and time.monotonic() - self._written > SECONDS_BETWEEN_LINES:
            self._bar.console.print(f"training {share:.0%} {text}".rstrip(), highlight=False)
            self._written = time.monotonic()

    def close(self) -> None:
        self._bar.stop()


def _share(module: PolicyTraining) -> float:
    return min(
        max(module.milestones() / module.log_points, module.learner.steps / (module.budget.steps or 1)), 1
    )


class ProgressBar(ChunkCallback):
    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._drawn = recorder, 0.0
        self._bar: TerminalBar | NotebookBar | None = None

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None:
        self._bar = (NotebookBar if in_a_notebook() else TerminalBar)(_share(module))

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        if time.perf_counter() - self._drawn > 0.2:
            self._draw(module)

    def end(self, trainer: Trainer, module: PolicyTraining) -> None:
        self._draw(module)
        self._close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self._close()

    def _draw(self, module: PolicyTraining) -> None:
        assert self._bar
        row = self._recorder.latest
        value = row.get("simulated") if "round" in row else row.get("objective", row.get("simulated"))
        self._bar.show(_share(module), "" if value is None else f"objective {value:.6g}")
        self._drawn = time.perf_counter()

    def _close(self) -> None:
        if self._bar:
            self._bar.close()
