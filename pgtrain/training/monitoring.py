"""What a user's callbacks see: an epoch for each row of metrics, those metrics, and the real step size.

A run without callbacks has none of this, and is one epoch long.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint, Timer

from pgtrain.core.checks import InputError
from pgtrain.estimators import adam
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.process import ProcessEnv, RewardProcess
from pgtrain.training.callbacks import ChunkCallback, Recorder, Stopwatch
from pgtrain.training.lightning_checkpoints import is_storable
from pgtrain.training.module import PolicyTraining, StepSize
from pgtrain.tuning.race import Race
from pgtrain.tuning.validator import Validator

VALIDATION_LEVEL = 1
"""The length of the simulation behind an `objective` that is not exact: its noise against its cost."""


class Monitoring(ChunkCallback):
    """It comes after the recorder, and before the user's callbacks."""

    def __init__(
        self, theirs: Sequence[Callback], evaluator: Evaluator, recorder: Recorder, stopwatch: Stopwatch
    ) -> None:
        self._theirs, self._evaluator = list(theirs), evaluator
        self._recorder, self._stopwatch = recorder, stopwatch
        self._watchers = [item for item in theirs if isinstance(getattr(item, "monitor", None), str)]
        self._scores = any(
            getattr(item, "monitor", None) == "objective"
            or "{objective" in str(getattr(item, "filename", ""))
            for item in theirs
        )
        self._scored: tuple[object, float] = None, 0.0
        self._epoch_began: object = None
        self._unchecked: list[Any] = []

    def check(self, module: PolicyTraining) -> None:
        """Refuse a monitor that names no metric. A callback of the user's own may yet log it, though."""
        learner = module.learner
        names = {"steps", "updates", "train_seconds", "objective", "step_size"}
        names |= {*learner.metrics(), *module.policy.curves()}
        if isinstance(learner, Race) or (learner.simulates and learner.measures_objective):
            names.add("simulated")
        if any(isinstance(item, LearningRateMonitor) for item in self._theirs):
            names.add(f"lr-{StepSize.__name__}")
        watchers: list[Any] = self._watchers
        for item in watchers:
            if item.monitor in ("objective", "simulated") and getattr(item, "mode", "max") == "min":
                raise InputError(
                    f"{type(item).__name__} seeks the lowest {item.monitor}, and pgtrain maximises it: "
                    "give it mode=max."
                )
            if item.monitor == "simulated" in names and isinstance(item, EarlyStopping):
                item.strict = False  # There is none until an episode has ended.
        self._unchecked = [item for item in watchers if item.monitor not in names]
        if all(item in watchers or type(item).__module__.startswith("lightning.") for item in self._theirs):
            self._refuse_unknown(names)

    def _refuse_unknown(self, names: set[str]) -> None:
        unchecked, self._unchecked = self._unchecked, []
        for item in unchecked:
            known = names | ({"epoch", "step"} if isinstance(item, ModelCheckpoint) else set())
            if item.monitor not in known and getattr(item, "strict", True):
                raise InputError(
                    f"trainer.callbacks has {type(item).__name__}(monitor={item.monitor!r}), and the run has "
                    f"no such metric: choose from {', '.join(sorted(names))}."
                )

    def keep_files_in(self, home: Path | None) -> None:
        for item in self._theirs:
            if home and isinstance(item, ModelCheckpoint) and item.dirpath is None:
                item.dirpath = str(home.resolve() / "checkpoints")

    def state(self, trainer: Trainer) -> dict[str, Any]:
        """A timer is left out, since its limit is for one sitting."""
        states = {item.state_key: item.state_dict() for item in self._theirs if not isinstance(item, Timer)}
        kept = {key: state for key, state in states.items() if state and is_storable(state)}
        return {"epoch": trainer.current_epoch, "states": copy.deepcopy(kept)}

    def restore(self, trainer: Trainer, saved: dict[str, Any]) -> None:
        """A run that stopped early gets its whole patience again, or it would stop again at once."""
        epochs: Any = trainer.fit_loop.epoch_progress.current
        epochs.ready = epochs.started = epochs.processed = epochs.completed = saved["epoch"]
        for item in (item for item in self._theirs if item.state_key in saved["states"]):
            state = saved["states"][item.state_key]
            if isinstance(item, EarlyStopping):
                item.best_score = state["best_score"]
                item.wait_count = 0 if state.get("stopping_reason") else state["wait_count"]
            elif not isinstance(item, ModelCheckpoint) or item.dirpath == state["dirpath"]:
                item.load_state_dict(state)

    def begin(self, trainer: Trainer, module: PolicyTraining) -> None:
        module.before_monitors = lambda: self._refuse_unknown(set(trainer.callback_metrics))
        self._publish(trainer, module)
        self._show_the_step_size(trainer, module)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._epoch_began = _version(module)

    def after_chunk(self, trainer: Trainer, module: PolicyTraining) -> None:
        self._show_the_step_size(trainer, module)
        if module.at_milestone:
            self._publish(trainer, module)
            module.epoch_is_over = _version(module) != self._epoch_began

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not module.at_milestone:
            self._publish(trainer, module)

    def _show_the_step_size(self, trainer: Trainer, module: PolicyTraining) -> None:
        shown, updater = trainer.optimizers[0], getattr(module.learner, "updater", None)
        if updater and updater.optimizer:
            shown.defaults = updater.optimizer.defaults
        elif updater and updater.adam:
            shown.defaults = {"betas": (adam.MEAN_DECAY, adam.SQUARE_DECAY)}
        shown.param_groups[0] |= {"weight_decay": 0.0} | shown.defaults | {"lr": _step_size(module)}

    def _publish(self, trainer: Trainer, module: PolicyTraining) -> None:
        learner, row = module.learner, self._recorder.latest
        figures: dict[str, float] = {key: row[key] for key in ("simulated", "objective") if key in row}
        figures |= {"steps": learner.steps, "updates": learner.updates, "train_seconds": module.train_seconds}
        figures |= learner.metrics() | module.policy.curves() | {"step_size": _step_size(module)}
        if self._scores and not learner.ranks.index:
            if "objective" not in row or row["updates"] != learner.updates:
                figures["objective"] = self._objective(module)
        elif "simulated" in figures and not self._evaluator.early_model:
            figures["objective"] = figures["simulated"]
        for key, value in learner.ranks.first(figures).items():
            kind = torch.int64 if isinstance(value, int) else torch.float64
            trainer.callback_metrics[key] = torch.tensor(value, dtype=kind)

    @cached_property
    def _validator(self) -> Validator:
        return Validator(self._evaluator)

    def _objective(self, module: PolicyTraining) -> float:
        """Exact, or on the same random numbers each time. What training earns is too noisy to compare."""
        if self._scored[0] != _version(module):
            policy, env = module.policy, self._evaluator.mdp.env
            with self._stopwatch.paused(), torch.random.fork_rng(devices=[]):
                if exact := self._evaluator.exact_score(policy, early=True):
                    value = exact.value
                else:
                    if isinstance(env, ProcessEnv) and isinstance(policy, RewardProcess):
                        env.rewards[:] = policy.rewards()
                    value = self._validator.in_form(policy, VALIDATION_LEVEL, greedy=False).value
            self._scored = _version(module), value
        return self._scored[1]

    def why_stopped(self) -> str:
        for item in self._theirs:
            if isinstance(item, EarlyStopping) and item.stopping_reason_message:
                return f"EarlyStopping ({item.stopping_reason_message.partition('. ')[0]})"
        return ""


def _version(module: PolicyTraining) -> object:
    """It changes with the policy. A race's is its best so far, so there an epoch awaits a gain or a round."""
    learner = module.learner
    if isinstance(learner, Race):
        return learner.level, learner.best["trial"], learner.best["updates"]
    return learner.updates


def _step_size(module: PolicyTraining) -> float:
    learner = module.learner
    metrics = learner.metrics()
    return float(
        metrics["step_size"] if "step_size" in metrics else learner.updater.step_size(learner.updates)
    )
