"""The mean over the next event of a step's reward and of the next state's value.

In place of what happened, it leaves a temporal difference's mean as it is and removes the event's noise.
This is the approximating martingale process of Henderson and Glynn, as Dai and Gluzman use it.
"""

import math
from typing import cast

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.env import Array, EventEnv, scratch
from pgtrain.estimators.actor_critic.shards import SHARDS
from pgtrain.policies.compiled import BATCH_ROWS
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import uniform_at
from pgtrain.simulators.trajectory import Trajectory

MOST_EVENTS = 48
"""It bounds the passes of the critic for one step. Fewer would leave more of the event's noise in."""


class Lookahead:
    """A batch's steps as a flat list, with the means for each."""

    free_axes = 1

    def __init__(self, trajectory: Trajectory) -> None:
        self.states = trajectory.states.reshape(-1, trajectory.states.shape[2])
        self.actions = trajectory.actions.reshape(-1, trajectory.actions.shape[2])
        self.rewards, self.outputs = np.zeros((2, trajectory.rewards.size))
        self.successors = np.zeros(trajectory.rewards.size, np.int64)


class Successors:
    """Next states that wait for one pass of the network."""

    def __init__(self, mdp: MDP, network: Policy, parameters: Array) -> None:
        self.compiled, self.cell = network.batched(parameters, BATCH_ROWS), scratch((1, 1))
        self.weights = scratch(cast(EventEnv, mdp.env).events)
        self.rows, self.chances = scratch(BATCH_ROWS, np.int64), scratch(BATCH_ROWS)

    def flush(self, count: int, outputs: Array) -> None:
        self.compiled.forward(count)
        for place in range(count):
            self.compiled.get(place, self.cell)
            outputs[self.rows[place]] += self.chances[place] * self.cell[0, 0]


def thin_out(weights: Array, total: float, offset: float) -> None:
    """Where events are many, let an evenly spaced sample of the unlikely ones stand for them all.

    Over an `offset` that is uniform on [0, 1), each weight keeps its mean.
    """
    possible, unlikely, least = 0, 0.0, total / MOST_EVENTS
    for event in range(len(weights)):
        possible += weights[event] > 0.0
        unlikely += weights[event] * (weights[event] < least)
    if possible <= MOST_EVENTS or unlikely == 0.0:
        return
    share, passed = unlikely / math.ceil(unlikely / least), offset
    for event in range(len(weights)):
        if weights[event] < least:
            passed += weights[event] / share
            weights[event] = share * int(passed)
            passed -= int(passed)


def look_ahead(
    stepper: EnvStepper, queue: Successors, means: Lookahead, first: int, end: int, count: int, batches: int
) -> None:
    env: EventEnv = stepper.env  # type: ignore[assignment]
    waiting = 0
    for row in range(count * first // SHARDS, count * end // SHARDS):
        state, action = means.states[row], stepper.action
        copy_into(stepper.state, state)
        copy_into(action, means.actions[row])
        stepper.fit()
        total, duration = env.outlook(state, action, queue.weights)
        if len(queue.weights) > MOST_EVENTS:  # Paired paths are neighbours, and get the same sample.
            thin_out(queue.weights, total, uniform_at(batches * 2**32 + row // 2))
        means.rewards[row], means.outputs[row], means.successors[row] = 0.0, 0.0, 0
        for event in range(len(queue.weights)):
            if queue.weights[event] > 0.0:
                copy_into(stepper.state, state)
                reward, ended = env.apply(stepper.state, action, event, duration)
                if ended:
                    stepper.restart()
                queue.compiled.put(waiting, stepper.observe())
                queue.rows[waiting], queue.chances[waiting] = row, queue.weights[event] / total
                means.rewards[row] += queue.chances[waiting] * stepper.count(float(reward), duration)
                means.successors[row] += 1
                waiting += 1
                if waiting == BATCH_ROWS:
                    queue.flush(waiting, means.outputs)
                    waiting = 0
    queue.flush(waiting, means.outputs)
