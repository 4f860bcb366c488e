"""The Lightning module. One training step is a chunk of simulation, tens of milliseconds long."""

import time
from collections.abc import Callable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningModule

from pgtrain.estimators.learner import Learner
from pgtrain.estimators.state import snapshot
from pgtrain.storage import checkpoint
from pgtrain.training.clock import Clock

CHUNK_SECONDS = 0.05


class Budget(NamedTuple):
    steps: int
    updates: int | None
    clock: Clock | None = None


class PolicyTraining(LightningModule):
    """A chunk also ends at each milestone, so that what is logged does not depend on the machine's speed."""

    def __init__(self, learner: Learner, budget: Budget, log_points: int) -> None:
        super().__init__()
        self.policy, self.learner, self.budget, self.log_points = learner.policy, learner, budget, log_points
        self.train_seconds = self.chunk_seconds = 0.0
        self.at_milestone = self.is_saved = self.epoch_is_over = False
        self.before_short_window: dict[str, Any] | None = None
        self.model_version: dict[str, Any] = {}
        """What the summary records of the model that is trained on."""
        self.before_monitors: Callable[[], None] = lambda: None
        self.on_saving: Callable[[dict[str, Any]], None] = lambda _: None
        self._agreed_updates = 1

    @property
    def axis(self) -> str:
        """What the run's curves are drawn against."""
        return "steps" if self.learner.simulates else "updates"

    @property
    def position(self) -> int:
        return int(getattr(self.learner, self.axis))

    def milestones(self) -> int:
        """How many equal parts of the budget are spent: of its steps, updates or time, if that is more."""
        if not self.budget.steps:
            return self.log_points
        if (share := self.learner.progress) is not None:
            return int(share * self.log_points)
        parts = self.learner.steps * self.log_points // self.budget.steps
        parts = max(parts, int(self.learner.time_spent * self.log_points))
        if self.budget.updates:
            parts = max(parts, self.learner.updates * self.log_points // self.budget.updates)
        return parts

    @property
    def finished(self) -> bool:
        return self.milestones() >= self.log_points

    @property
    def share_done(self) -> float:
        return min(max(self.milestones() / self.log_points, self.learner.steps / (self.budget.steps or 1)), 1)

    def train_dataloader(self) -> Any:
        """There is no data, but `self.log` weighs what it averages by the size of a batch."""
        return repeat(torch.zeros(1))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Lightning counts `global_step` by an optimiser's steps. The learner holds the real optimiser."""
        return StepSize()

    def backward(self, *_: Any, **__: Any) -> None:
        """The learner has made its updates already."""

    def on_train_epoch_start(self) -> None:
        self.epoch_is_over = False

    def on_train_batch_start(self, *_: Any) -> int | None:
        """Lightning ends the epoch on −1."""
        return -1 if self.epoch_is_over else None

    def training_step(self, *_: Any) -> torch.Tensor:
        learner, passed, started, updates = self.learner, self.milestones(), time.perf_counter(), 0
        with np.errstate(all="ignore"):  # Divergence gets a message of its own.
            if self.budget.clock:
                learner.keep_time(self.budget.clock.share_spent(learner.ranks))
            while self.milestones() == passed < self.log_points and self._chunk_continues(started, updates):
                remaining = self.budget.steps - learner.steps
                self.before_short_window = (
                    self.state() if self.is_saved and learner.cuts_short(remaining) else None
                )
                learner.update(remaining)
                updates += 1
        self.policy = learner.policy  # A race's is its best so far.
        self.chunk_seconds = time.perf_counter() - started
        if learner.ranks.count > 1 and updates:
            pace = learner.ranks.sum(self.chunk_seconds)[0] / learner.ranks.count / updates
            self._agreed_updates = min(max(round(2 * CHUNK_SECONDS / pace), 1), 2 * self._agreed_updates)
        self.at_milestone = self.milestones() > passed
        self.trainer.should_stop |= self.finished
        return torch.zeros(())

    def on_train_epoch_end(self) -> None:
        """Lightning calls this after the callbacks that log, and before those that monitor."""
        self.before_monitors()

    def on_save_checkpoint(self, contents: dict[str, Any]) -> None:
        self.on_saving(contents)

    def _chunk_continues(self, started: float, updates: int) -> bool:
        """Several ranks must end a chunk together, so they count updates and not their own clocks."""
        if self.learner.ranks.count > 1:
            return updates < self._agreed_updates
        return time.perf_counter() < started + CHUNK_SECONDS

    def state(self) -> dict[str, Any]:
        """The part of a checkpoint that moves. All ranks must ask at once, and rank 0 gets it whole."""
        learner = snapshot(self.learner) | {"torch_generator": torch.get_rng_state()}
        names = (*self.learner.own_to_a_rank, "torch_generator")
        own = {name: learner[name] for name in names if name in learner}
        others = self.learner.ranks.gather(own)[1:]
        return checkpoint.policy_contents(self.learner.policy) | {"learner": learner, "other_ranks": others}

    def restore(self, state: dict[str, Any], progress: dict[str, Any], rewound: bool) -> None:
        learner = state["learner"] | [{}, *state["other_ranks"]][self.learner.ranks.index]
        self.learner.resume(learner)
        self.policy = self.learner.policy
        torch.set_rng_state(learner["torch_generator"])
        self.train_seconds = progress["train_seconds"]
        self.before_short_window = None if rewound else progress["before_short_window"]


class StepSize(torch.optim.Optimizer):
    """It only shows the learner's step size. It skips torch's set-up, which needs parameters."""

    def __init__(self) -> None:
        self.defaults, self.param_groups = {}, [{"params": []}]
        self.state = {}  # type: ignore[assignment]

    def step(self, closure: Any = None) -> Any:
        return closure()

    def zero_grad(self, set_to_none: bool = True) -> None:
        pass

    def state_dict(self) -> dict[str, Any]:
        return {}
