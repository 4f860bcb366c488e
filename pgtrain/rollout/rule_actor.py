"""Fill a trajectory under a rule."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pgtrain.actions.random_play import random_actions
from pgtrain.compiler.arrays import copy_into
from pgtrain.env import Array, Rule
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.rules import Heuristic, RandomPlay, actor_by
from pgtrain.simulators.env_simulator import ONLY_OBSERVE, step_paths
from pgtrain.simulators.limits import nearest_feasible
from pgtrain.simulators.paths import POLICY, Paths
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trajectory import Trajectory

if TYPE_CHECKING:
    from torch import Tensor


class RuleActor:
    """A stepper takes longer than many a simulator's step, so the usual rules do without one."""

    def __init__(self, rule: Rule, simulator: Simulator, trajectory: Trajectory) -> None:
        self._rule, self._simulator, self._trajectory = rule, simulator, trajectory
        self._stepper, self._actor = EnvStepper(simulator.mdp), actor_by(rule, simulator.mdp)

    def __call__(self, step: int) -> None:
        if len(rows := self._trajectory.deciding(step)):
            self._trajectory.actions[step, rows] = self._actions(rows, self._trajectory.masks[step, rows])

    def choose(self, observations: "Tensor", masks: "Tensor") -> tuple["Tensor", None]:
        """For all the paths of a batched model."""
        from pgtrain.rollout.rollout import uniforms_of

        simulator, rule, model = self._simulator, self._rule, self._simulator.mdp.batch
        assert model
        if isinstance(rule, Heuristic):
            return model.follow(rule.function, observations), None
        return model.random(observations, masks, uniforms_of(simulator, model.device)), None

    def _actions(self, rows: Array, masks: Array) -> Array:
        simulator, rule, mdp = self._simulator, self._rule, self._simulator.mdp
        if isinstance(rule, RandomPlay) and not mdp.spaces.is_mixed:
            return random_actions(mdp.spaces, masks, partial(simulator.draw, rows, POLICY))
        if not isinstance(rule, Heuristic):
            return np.array([self._by_stepper(path) for path in rows.tolist()])
        seen = mdp.visible(simulator.states[rows]).astype(rule.input_type)
        wanted = np.array([np.array(rule.decide(row)) for row in seen], float).reshape(masks.shape[:2])
        if not mdp.continuous:
            is_feasible = ((wanted[..., None] == np.arange(masks.shape[2])) & masks).any(axis=-1)
            for row, head in np.argwhere(~is_feasible).tolist():
                wanted[row, head] = nearest_feasible(wanted[row, head], masks[row, head])
        return wanted

    def _by_stepper(self, path: int) -> Array:
        stepper = self._stepper
        stepper.load(self._simulator, path)
        stepper.has_choice()
        self._actor.choose(stepper)
        stepper.store(self._simulator, path)
        return np.array(stepper.action)


def _roll_by_rule(
    stepper: EnvStepper, actor: Actor, paths: Paths, trajectory: Trajectory, steps: int
) -> None:
    for step in range(ONLY_OBSERVE, steps):
        if step != ONLY_OBSERVE and trajectory.has_choice[step, 0]:
            actor.choose(stepper)  # It still holds the state and the mask.
            copy_into(trajectory.actions[step, 0], stepper.action)
            stepper.store(paths, 0)
        step_paths(stepper, paths, trajectory, 0, 1, step)


def one_path_by(rule: Rule, simulator: Simulator, trajectory: Trajectory) -> Callable[[int], None]:
    """A function that fills so many steps of the trajectory, for a model with a single long path."""
    return simulator.mdp.bind(_roll_by_rule, actor_by(rule, simulator.mdp), simulator, trajectory)
