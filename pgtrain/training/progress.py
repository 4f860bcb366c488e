"""Lightning's progress bar, counting the run's budget in place of an epoch's batches."""

import sys
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.callbacks.progress.tqdm_progress import Tqdm

from pgtrain.core import waiting
from pgtrain.training.callbacks import Recorder
from pgtrain.training.notebook import in_a_notebook

SECONDS_BETWEEN_DRAWINGS = 0.2


class _Lines:
    """Stands for stderr where that is a file, in which a bar cannot be redrawn."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


class ProgressBar(TQDMProgressBar):
    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self._recorder, self._is_drawn = recorder, False

    def init_train_tqdm(self) -> Tqdm:
        """It goes to stderr, since stdout is for results."""
        module: Any = self.trainer.lightning_module
        self._is_drawn = True
        options = {"total": 1.0, "initial": module.share_done, "miniters": 0, "smoothing": 0}
        if sys.stderr.isatty() or in_a_notebook():
            form = "training {percentage:3.0f}% {bar:30} {remaining}{postfix}"
            return Tqdm(file=sys.stderr, bar_format=form, mininterval=SECONDS_BETWEEN_DRAWINGS, **options)
        form = "training {percentage:.0f}%{postfix}"
        bar = Tqdm(file=_Lines(), bar_format=form, mininterval=waiting.QUIET_SECONDS, delay=1, **options)
        bar.delay = 0  # That skips the first line, and keeps the last.
        return bar

    def on_train_epoch_start(self, *_: Any) -> None:
        """One bar serves every epoch."""

    def on_train_epoch_end(self, *_: Any) -> None:
        """One bar serves every epoch."""

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        row, bar = self._recorder.latest, self.train_progress_bar
        value = row.get("simulated") if "round" in row else row.get("objective", row.get("simulated"))
        bar.set_postfix_str("" if value is None else f"objective {value:.6g}", refresh=False)
        if bar.update(module.share_done - bar.n) and bar.mininterval > SECONDS_BETWEEN_DRAWINGS:
            # A log gets ever fewer lines.
            bar.mininterval = min(2 * bar.mininterval, waiting.LONGEST_SILENCE)

    def on_exception(self, *_: Any) -> None:
        if self._is_drawn:
            self.train_progress_bar.close()
