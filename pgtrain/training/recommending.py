"""The form that a checkpoint recommends while training goes on. The final scoring has the last word."""

import time
from functools import cached_property

import torch

from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.process import RewardProcess
from pgtrain.training.callbacks import Stopwatch
from pgtrain.training.module import PolicyTraining
from pgtrain.tuning.race import Race
from pgtrain.tuning.validator import Validator

TRAINING_FOR_EACH_COMPARISON = 20
"""Training runs at least this many times as long as the last comparison took, before another is made."""


class Recommender:
    """`greedy` is the latest choice. Before the first it is true, as it is for most trained policies."""

    def __init__(self, evaluator: Evaluator, stopwatch: Stopwatch, greedy: bool) -> None:
        self._evaluator, self._stopwatch, self.greedy = evaluator, stopwatch, greedy
        self._next_at = 0.0

    @cached_property
    def _validator(self) -> Validator:
        return Validator(self._evaluator)

    def update(self, module: PolicyTraining, is_last: bool = False) -> None:
        """Compare the two forms, exactly or by a short simulation that leaves training as it was."""
        learner, started = module.learner, time.monotonic()
        if isinstance(module.policy, RewardProcess):
            self.greedy = False
        elif isinstance(learner, Race):
            self.greedy = bool(learner.best["greedy"])
        elif learner.prices:
            self.greedy = learner.policy.greedy
        elif is_last or started >= self._next_at:
            with self._stopwatch.paused(), torch.random.fork_rng(devices=[]):
                self.greedy = self._validator.score_of(module.policy, level=0).greedy
            now = time.monotonic()
            self._next_at = now + TRAINING_FOR_EACH_COMPARISON * (now - started)
