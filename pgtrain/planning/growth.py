"""Grow sample trees one level at a time.

Nodes that hold the same state are sampled independently, but only their number is kept. So memory follows
the distinct states and transitions, not the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.actions.counting import count_actions, nth_action
from pgtrain.compiler.arrays import copy_into
from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.exact.state_index import StateIndex, enlarged, room_for
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import uniform_at

NOWHERE = -1
"""Where an edge leads if its episode ended, or if nothing comes after it."""
MOST_EDGES = 20_000_000
STATE, RANK, TARGET, COUNT = range(4)
NODE, ACTION, SAMPLE, EDGES, COUNTER = range(5)


@dataclass(frozen=True)
class Edges:
    """The distinct transitions sampled in one period. States are numbers in the forest's index."""

    states: Array
    ranks: Array
    """The action, by its rank among the state's feasible ones."""
    targets: Array
    counts: Array
    rewards: Array
    """Summed over the samples."""


class _Level:
    """The kernel's input, its output, and how far it has come. It returns whenever it needs more room."""

    free_axes = 1

    def __init__(self) -> None:
        self.progress = np.zeros(5, np.int64)
        self.nodes = np.zeros((0, 2), np.int64)
        self.edges, self.rewards = np.zeros((0, 4), np.int64), np.zeros(0)
        self.edge_to = np.zeros(0, np.int64)
        """For each target, the latest edge that led to it. The last entry is for NOWHERE."""

    def add(self, state: int, rank: int, target: int, reward: float) -> None:
        edge, known = self.edge_to[target], self.progress[EDGES]
        row = self.edges[edge]
        if edge >= known or row[STATE] != state or row[RANK] != rank or row[TARGET] != target:
            edge, row = known, self.edges[known]
            row[STATE], row[RANK], row[TARGET], row[COUNT], self.rewards[edge] = state, rank, target, 0, 0.0
            self.edge_to[target], self.progress[EDGES] = edge, known + 1
        row[COUNT] += 1
        self.rewards[edge] += reward


def _expand(
    stepper: EnvStepper,
    index: StateIndex,
    level: _Level,
    size: int,
    only: int,
    shared: bool,
    last: bool,
    rate: float,
) -> bool:
    """Sample every feasible action, or `only` that rank, once from each node. False if it ran out of room."""
    progress = level.progress
    stepper.rng.source.seek(progress[COUNTER])
    for node in range(progress[NODE], size):
        state, count = level.nodes[node, 0], level.nodes[node, 1]
        copy_into(stepper.state, index.states[state])
        stepper.has_choice()
        for rank in range(
            max(progress[ACTION], only), only + 1 if only >= 0 else int(count_actions(stepper.mask))
        ):
            nth_action(stepper.mask, rank, stepper.action)
            for sample in range(progress[SAMPLE], count):
                if progress[EDGES] == len(level.edges) or index.count[0] == len(index.states):
                    progress[NODE], progress[ACTION], progress[SAMPLE] = node, rank, sample
                    progress[COUNTER] = progress[COUNTER] if shared else stepper.rng.source.counter[0]
                    return False
                if shared:  # Each node has a stream of its own, which every action replays.
                    stepper.rng.source.seek(int(uniform_at(progress[COUNTER] + sample) * 2.0**62))
                copy_into(stepper.state, index.states[state])
                reward, duration, ended, _ = stepper.step()
                if ended and not stepper.episodic:
                    stepper.restart()
                stops = last or (ended and stepper.episodic)
                level.add(
                    state, rank, NOWHERE if stops else index.add(stepper.state), reward - rate * duration
                )
                stepper.age[0] = -1  # The plan has its own horizon.
            progress[SAMPLE] = 0
        progress[ACTION] = 0
        progress[COUNTER] += count
    return True


class Forest:
    """The states met so far, and the means to sample a further level from any of them."""

    def __init__(self, example: Array, shared: bool, average_reward: float) -> None:
        self.index, self._level = StateIndex(example), _Level()
        self._shared, self._average_reward = shared, average_reward
        self._kernels: dict[MDP, Callable[..., Any]] = {}
        self._make_room(1)

    def number(self, state: Array) -> int:
        self._make_room(1)
        return self.index.find_or_add(state)

    def expand(self, mdp: MDP, nodes: Array, counter: int, only: int = -1, last: bool = False) -> Edges:
        """`nodes` has a row (state, number of nodes) for each distinct state. `counter` seeds the draws."""
        level = self._level
        level.progress[:] = 0, 0, 0, 0, counter
        self._make_room(len(nodes))
        level.nodes[: len(nodes)] = nodes
        while True:
            if mdp not in self._kernels:
                self._kernels[mdp] = mdp.bind(_expand, self.index, level)
            if self._kernels[mdp](len(nodes), only, self._shared, last, self._average_reward):
                break
            self._make_room(len(nodes))
        found = level.progress[EDGES]
        return Edges(*level.edges[:found].T.copy(), level.rewards[:found].copy())  # type: ignore[call-arg]

    def _make_room(self, nodes: int) -> None:
        level, index = self._level, self.index
        states, edges = index.count[0] + 1, level.progress[EDGES] + 1
        if max(states, edges) > MOST_EDGES:
            raise too_large()
        if states > len(index.states) or edges > len(level.edges) or nodes > len(level.nodes):
            index.make_room(states)
            level.nodes = enlarged(level.nodes, room_for(nodes, len(level.nodes)))
            level.edges = enlarged(level.edges, room_for(edges, len(level.edges)))
            level.rewards = enlarged(level.rewards, len(level.edges))
            level.edge_to = np.append(
                enlarged(level.edge_to[:-1], len(index.states)), level.edge_to[-1:].sum()
            )
            self._kernels.clear()


def too_large() -> InputError:
    return InputError(f"The trees hold over {MOST_EDGES:,} distinct transitions: lower horizon or trees.")


def children(edges: Edges, cap: int | None) -> Array:
    """The next level's rows of (state, number of nodes)."""
    onward = edges.targets != NOWHERE
    states, which = np.unique(edges.targets[onward], return_inverse=True)
    counts = np.bincount(which, edges.counts[onward]).astype(np.int64)
    return np.stack([states, counts if cap is None else np.minimum(counts, cap)], axis=1)
