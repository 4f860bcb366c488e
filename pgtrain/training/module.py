"""The Lightning module. One training step is a chunk of simulation, tens of milliseconds long."""

import time
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningModule

from pgtrain.estimators.learner import Learner
from pgtrain.policy import Policy

CHUNK_SECONDS = 0.05


class Budget(NamedTuple):
    steps: int
    updates: int | None


class PolicyTraining(LightningModule):
    """A chunk also ends at each milestone, so that what is logged does not depend on the machine's speed."""

    def __init__(self, policy: Policy, learner: Learner, budget: Budget, log_points: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.policy, self.learner, self.budget, self.log_points = policy, learner, budget, log_points
        self.train_seconds = 0.0
        self.at_milestone = False

    def milestones(self) -> int:
        """How many equal parts of the budget are spent, in steps or in updates, whichever is further on."""
        parts = (
            self.learner.steps * self.log_points // self.budget.steps
            if self.budget.steps
            else self.log_points
        )
        if self.budget.updates:
            parts = max(parts, self.learner.updates * self.log_points // self.budget.updates)
        return parts

    def train_dataloader(self) -> Any:
        return count()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Lightning counts `global_step` by an optimiser's steps. The learner holds the real optimiser."""
        return _Tally()

    def training_step(self, *_: Any) -> None:
        passed, deadline = self.milestones(), time.perf_counter() + CHUNK_SECONDS
        with np.errstate(all="ignore"):  # Divergence gets a message of its own.
            while self.milestones() == passed < self.log_points and time.perf_counter() < deadline:
                self.learner.advance(self.budget.steps - self.learner.steps)
        self.optimizers().step()  # type: ignore[union-attr]
        self.at_milestone = self.milestones() > passed
        self.trainer.should_stop |= self.milestones() >= self.log_points


class _Tally(torch.optim.Optimizer):
    """An optimiser with nothing to do. It skips torch's set-up, which takes over a second to import."""

    def __init__(self) -> None:
        self.defaults, self.param_groups = {}, [{"params": []}]
        self.state = {}  # type: ignore[assignment]

    def step(self, closure: Any = None) -> Any:
        return closure()

    def state_dict(self) -> dict[str, Any]:
        return {}
