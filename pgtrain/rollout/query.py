"""What the environment shows, and what a policy would do, in each of a list of states."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.env import Array, Rule
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.rules import actor_by
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper

ROWS_AT_ONCE = 65_536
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


@torch.no_grad()
def policy_probs(policy: Policy, observations: Array, masks: Array) -> Array:
    """(rows, heads, choices), summing to 1 in double precision whatever the module's own."""
    probs = np.zeros(masks.shape)
    for first in range(0, len(probs), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        inputs = policy.tensor(observations[rows])
        log_probs = policy.log_probs(inputs, torch.from_numpy(masks[rows]).to(inputs.device))
        probs[rows] = log_probs.cpu().double().softmax(-1).numpy()
    return probs


@torch.no_grad()
def likeliest_actions(policy: Policy, observations: Array, masks: Array) -> Array:
    """(rows, heads), as the model is given them."""
    actions = np.zeros(masks.shape[:2])
    for first in range(0, len(actions), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        inputs = policy.tensor(observations[rows])
        exact, feasible = (torch.from_numpy(part[rows]).to(inputs.device) for part in (observations, masks))
        distribution = policy.distribution(policy(inputs), feasible)
        actions[rows] = policy.action_from(distribution, None, exact, feasible).cpu().numpy()
    return actions
