"""What the environment shows, and what a rule would do, in each of a list of states."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.env import Array, Rule
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.rules import actor_by
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper

STATES_A_CALL = 256


class _Rows:
    free_axes = 1

    def __init__(self, mdp: MDP) -> None:
        self.states = np.zeros((STATES_A_CALL, len(mdp.start)), mdp.start.dtype)
        self.observations = np.zeros((STATES_A_CALL, mdp.spaces.observation_size))
        self.masks = np.zeros((STATES_A_CALL, *mdp.spaces.mask_shape), np.bool_)
        self.truncates = np.zeros(STATES_A_CALL, np.bool_)
        self.probs, self.actions = np.zeros(self.masks.shape), np.zeros(self.masks.shape[:2])


def _observe(stepper: EnvStepper, rows: _Rows, count: int) -> None:
    for row in range(count):
        copy_into(stepper.state, rows.states[row])
        stepper.has_choice()
        copy_into(rows.observations[row], stepper.observe())
        copy_rows(rows.masks[row], stepper.mask)
        rows.truncates[row] = stepper.env.truncates(stepper.state)


def _act(stepper: EnvStepper, actor: Actor, rows: _Rows, count: int) -> None:
    for row in range(count):
        copy_into(stepper.state, rows.states[row])
        stepper.has_choice()
        actor.choose(stepper)
        stepper.fit()
        copy_into(rows.actions[row], stepper.action)
        copy_rows(rows.probs[row], actor.probs)


class BatchQuery:
    """Binding a kernel takes milliseconds, so a caller that asks often keeps one of these."""

    def __init__(self, mdp: MDP) -> None:
        self._mdp, self._rows = mdp, _Rows(mdp)

    @cached_property
    def _observe(self) -> Callable[[int], None]:
        return self._mdp.bind(_observe, self._rows)

    def _collect(self, kernel: Callable[[int], None], states: Array, *columns: Array) -> list[Array]:
        results = [np.empty((len(states), *column.shape[1:]), column.dtype) for column in columns]
        for first in range(0, len(states), STATES_A_CALL):
            count = min(STATES_A_CALL, len(states) - first)
            self._rows.states[:count] = states[first : first + count]
            kernel(count)
            for result, column in zip(results, columns, strict=True):
                result[first : first + count] = column[:count]
        return results

    def observe(self, states: Array) -> list[Array]:
        """The observations and the masks."""
        return self._collect(self._observe, states, self._rows.observations, self._rows.masks)

    def truncates(self, states: Array) -> Array:
        return self._collect(self._observe, states, self._rows.truncates)[0]

    def rule_targets(self, rule: Rule, states: Array) -> Array:
        """What a heuristic does: (states, heads, choices) probabilities, or (states, heads) real actions."""
        mdp, rows = self._mdp, self._rows
        kernel = mdp.bind(_act, actor_by(rule, mdp), rows)
        (answers,) = self._collect(
            kernel, states, rows.actions if rule.greedy or mdp.continuous else rows.probs
        )
        if mdp.continuous or not rule.greedy:
            return answers
        return np.asarray(answers[..., None] == np.arange(mdp.spaces.choices), float)
