"""The Lightning module. One training step is a chunk of simulation, tens of milliseconds long."""

import math
import time
from itertools import count
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule

from pgtrain.estimators.learner import Learner
from pgtrain.policy import Policy

CHUNK_SECONDS = 0.05


class PolicyTraining(LightningModule):
    """A chunk also ends at each milestone, so that what is logged does not depend on the machine's speed."""

    def __init__(self, policy: Policy, learner: Learner, budget: int, log_points: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.policy, self.learner, self.budget = policy, learner, budget
        self.interval = math.ceil(budget / log_points) or 1
        self.train_seconds = 0.0
        self.at_milestone = False

    def train_dataloader(self) -> Any:
        return count()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Lightning counts `global_step` by an optimiser's steps. The learner holds the real optimiser."""
        return _Tally()

    def training_step(self, *_: Any) -> None:
        learner, deadline = self.learner, time.perf_counter() + CHUNK_SECONDS
        milestone = min((learner.steps // self.interval + 1) * self.interval, self.budget)
        with np.errstate(all="ignore"):  # Divergence gets a message of its own.
            while learner.steps < milestone and time.perf_counter() < deadline:
                learner.advance(self.budget - learner.steps)
        self.optimizers().step()  # type: ignore[union-attr]
        self.at_milestone = learner.steps >= milestone
        self.trainer.should_stop |= learner.steps >= self.budget


class _Tally(torch.optim.Optimizer):
    """An optimiser with nothing to do. It skips torch's set-up, which takes over a second to import."""

    def __init__(self) -> None:
        self.defaults, self.param_groups = {}, [{"params": []}]
        self.state = {}  # type: ignore[assignment]

    def step(self, closure: Any = None) -> Any:
        return closure()

    def state_dict(self) -> dict[str, Any]:
        return {}
