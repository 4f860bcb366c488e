"""Checkpoints during training."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch import Trainer

from pgtrain.policies.policy import Policy
from pgtrain.storage import checkpoint
from pgtrain.storage.files import BEST, LAST
from pgtrain.training.callbacks import ChunkCallback, Recorder
from pgtrain.training.halting import Halt
from pgtrain.training.lightning_checkpoints import is_storable
from pgtrain.training.module import PolicyTraining
from pgtrain.training.recommending import Recommender
from pgtrain.training.signals import Stopped, StopRequest

HOLD_SECONDS = 1.0
Contents = dict[str, Any]


def rank_of(row: dict[str, float]) -> list[float]:
    """Rows rank by their exact or validation figure, or else by what was simulated, or else by lateness."""
    if "round" in row or any(key.startswith("price/") for key in row):  # Its last policy is its best.
        return [3, row["updates"]]
    if "objective" in row or "validation" in row:
        return [2, row["objective" if "objective" in row else "validation"]]
    return [1, row["simulated"]] if "simulated" in row else [0, row["updates"]]


class Saver(ChunkCallback):
    """Holds a recent state in memory, and the best, and writes them every so many seconds.

    Whatever interrupts a chunk, there is then a whole state to write that is about a second old.
    """

    def __init__(
        self,
        folder: Path | None,
        fixed: Contents,
        recorder: Recorder,
        stop: StopRequest,
        halt: Halt,
        recommender: Recommender,
        seconds: float,
    ) -> None:
        self._folder, self._fixed, self._recorder, self._stop = folder, fixed, recorder, stop
        self._seconds, self._held_at, self._written_at = seconds, 0.0, 0.0
        self._halt, self._recommender = halt, recommender
        self._unwritten: dict[str, Contents] = {}
        self.best = [-1, -math.inf]
        self.written_steps: int | None = None
        self.callback_states: Callable[[], Contents] | None = None
        """Set where the user has callbacks, which may ask for a checkpoint at any time."""
        self._held: Contents = {}

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None:
        module.is_saved = self._is_wanted or module.learner.ranks.count > 1  # Rank 0 may have a folder.
        module.on_saving = lambda theirs: self._fill(theirs, trainer, module)
        self.end(trainer, module)

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        now, ranks = time.monotonic(), module.learner.ranks
        due = now + module.chunk_seconds - self._written_at >= self._seconds
        stale = now - self._held_at >= HOLD_SECONDS or (module.at_milestone and self._improved())
        halts, slot = bool(self._halt.reason), ranks.slot(np.array(self._stop.number))
        due, stale, halts, signals = ranks.sum(due, stale, halts, slot)
        trainer.should_stop |= halts
        if due or stale or signals.any():
            self._hold(module)
        if self._folder and (due or signals.any()):  # After a signal, a slow comparison is abandoned.
            self._recommender.update(module, is_last=bool(signals.any()))
        if due:
            self.write()
        if signals.any():
            raise Stopped(int(signals.max()))

    def end(self, trainer: Trainer, module: PolicyTraining) -> None:
        self._hold(module)
        self.write()

    @property
    def _is_wanted(self) -> bool:
        return self._folder is not None or self.callback_states is not None

    def _improved(self) -> bool:
        return self._folder is not None and rank_of(self._recorder.latest) > self.best

    def _hold(self, module: PolicyTraining) -> None:
        state, self._held_at = module.state() if module.is_saved else {}, time.monotonic()
        if not self._is_wanted:
            return
        names = [LAST]
        if self._recorder.latest["updates"] == module.learner.updates and self._improved():
            self.best, names = rank_of(self._recorder.latest), [BEST, LAST]
        self._held = self._contents(module, state)
        self._unwritten |= dict.fromkeys(names, self._held)

    def _fill(self, theirs: Contents, trainer: Trainer, module: PolicyTraining) -> None:
        """Turn Lightning's checkpoint into pgtrain's. After an exception, only the held state is whole."""
        ours = self._held if trainer.interrupted else self._contents(module, module.state())
        if trainer.is_global_zero and not trainer.interrupted:
            self._recommender.update(module)
        kept = {key: item for key, item in theirs.items() if key != "loops" and is_storable(item)}
        theirs.clear()
        theirs |= kept | ours | {"greedy": self._recommender.greedy}

    def _contents(self, module: PolicyTraining, state: Contents) -> Contents:
        progress = self._fixed["progress"] | {
            "train_seconds": module.train_seconds,
            "recorder": self._recorder.state(),
            "best": self.best,
            "algorithm": module.learner.name,
            "before_short_window": module.before_short_window,
        }
        if self.callback_states:
            progress["callbacks"] = self.callback_states()
        return self._fixed | state | {"progress": progress}

    def recommend(self, policy: Policy, record: Contents) -> None:
        """Give the checkpoints on disk what the final scoring chose, and what training saw."""
        self._recommender.greedy = policy.greedy
        record = record | {"greedy": policy.greedy, "rule": policy.recommended_rule}
        with self._stop.shielded():
            for file in (self._folder / BEST, self._folder / LAST) if self._folder else ():
                if file.exists():
                    checkpoint.write(file, checkpoint.read(file) | record)

    def write(self) -> None:
        """Write what is held. The best goes first, since last.ckpt records that it exists."""
        self._written_at = time.monotonic()
        with self._stop.shielded():
            for name in (BEST, LAST):
                if self._folder and (contents := self._unwritten.get(name)):
                    checkpoint.write(self._folder / name, contents | {"greedy": self._recommender.greedy})
                    del self._unwritten[name]
                    if name == LAST:
                        self.written_steps = contents["learner"]["steps"]
