"""The actor of a rollout under a rule."""

from functools import partial

import numpy as np
from torch import Tensor

from pgtrain.env import Array, Rule
from pgtrain.rollout.rollout import uniforms_of
from pgtrain.rollout.rules import Heuristic, RandomPlay, actor_by
from pgtrain.simulators.limits import nearest_feasible
from pgtrain.simulators.paths import POLICY
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trajectory import Trajectory


class RuleActor:
    """A stepper takes longer than many a simulator's step, so the usual rules do without one."""

    def __init__(self, rule: Rule, simulator: Simulator, trajectory: Trajectory) -> None:
        self._rule, self._simulator, self._trajectory = rule, simulator, trajectory
        self._stepper, self._actor = EnvStepper(simulator.mdp), actor_by(rule, simulator.mdp)

    def __call__(self, step: int) -> None:
        if len(rows := self._trajectory.deciding(step)):
            self._trajectory.actions[step, rows] = self._actions(rows, self._trajectory.masks[step, rows])

    def choose(self, observations: Tensor, masks: Tensor) -> tuple[Tensor, None]:
        """For all the paths of a batched model."""
        simulator, rule, model = self._simulator, self._rule, self._simulator.mdp.batch
        assert model
        if isinstance(rule, Heuristic):
            return model.follow(rule.function, observations), None
        return model.random(observations, masks, uniforms_of(simulator, model.device)), None

    def _actions(self, rows: Array, masks: Array) -> Array:
        simulator, rule, mdp = self._simulator, self._rule, self._simulator.mdp
        if isinstance(rule, RandomPlay) and not mdp.spaces.is_mixed:
            return mdp.action_kind.random(masks, partial(simulator.draw, rows, POLICY))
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
