"""What the environment shows, and what a policy would do, in each of a list of states."""

import numpy as np
import torch

from pgtrain.env import Array, Env, Rule
from pgtrain.policy import Policy
from pgtrain.simulation.actor import Actor
from pgtrain.simulation.heuristics import actor_by
from pgtrain.simulation.paths import Walker, bind_walker, copy_into, copy_rows

ROWS_AT_ONCE = 65_536


class _Survey:
    free_axes = 1

    def __init__(self, env: Env, states: Array, asks: bool = False) -> None:
        self.states = np.asarray(states, np.asarray(env.start).dtype)
        self.observations = np.zeros((len(states), env.spaces.observation_size))
        self.masks = np.zeros((len(states), env.heads, env.choices), np.bool_)
        self.truncates = np.zeros(len(states), np.bool_)
        self.probs = np.zeros((len(states) * asks, env.heads, env.choices))
        self.actions = np.zeros((len(states) * asks, env.heads))


def _look(walker: Walker, survey: _Survey) -> None:
    for index in range(len(survey.states)):
        copy_into(walker.state, survey.states[index])
        walker.has_choice()
        copy_into(survey.observations[index], walker.observe())
        copy_rows(survey.masks[index], walker.mask)
        survey.truncates[index] = walker.env.truncates(walker.state)


def _ask(walker: Walker, actor: Actor, survey: _Survey) -> None:
    for index in range(len(survey.states)):
        copy_into(walker.state, survey.states[index])
        walker.has_choice()
        actor.choose(walker)
        copy_into(survey.actions[index], walker.action)
        copy_rows(survey.probs[index], actor.probs)


def look_at(env: Env, states: Array) -> tuple[Array, Array]:
    """The observations and masks of these states."""
    survey = _Survey(env, states)
    bind_walker(_look, env, survey)()
    return survey.observations, survey.masks


def truncation_flags(env: Env, states: Array) -> Array:
    survey = _Survey(env, states)
    bind_walker(_look, env, survey)()
    return survey.truncates


def rule_targets(env: Env, rule: Rule, states: Array) -> Array:
    """What a heuristic does: (states, heads, choices) probabilities, or (states, heads) real actions."""
    survey = _Survey(env, states, asks=True)
    bind_walker(_ask, env, actor_by(rule, env), survey)()
    if env.action_bounds is not None:
        return np.asarray(survey.actions.clip(*np.transpose(env.action_bounds)))
    return (
        (survey.actions[..., None] == np.arange(env.choices)).astype(float) if rule.greedy else survey.probs
    )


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
