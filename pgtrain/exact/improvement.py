"""Improve a large model's policy in sweeps, as in Hastings (1969).

Howard's step judges every state by the old values, so a change that helps only once its neighbour has changed
spreads one state a round. Here a state's gain is added to its value at once, and the next state sees it.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pgtrain.compiler.kernels import bind
from pgtrain.env import Array
from pgtrain.exact.model import Model

MANY_SWEEPS = 30
"""For a chain along which a change fades within a few states. Together they cost about one evaluation."""


class _Policy:
    free_axes = 1

    def __init__(self, model: Model, chosen: Array, differential: Array, gain: float) -> None:
        moves = model.transitions
        self.first_pair, self.first_entry, self.targets = model.first_pair, moves.indptr, moves.indices
        self.chances, self.rewards, self.durations = moves.data, model.rewards, model.durations
        self.chosen, self.gain = chosen.astype(np.int64), gain
        self.before, self.values = differential, differential.copy()
        self.errors = np.zeros(len(chosen))

    def worth(self, pair: int, values: Array) -> float:
        total: float = self.rewards[pair] - self.gain * self.durations[pair]
        for entry in range(self.first_entry[pair], self.first_entry[pair + 1]):
            total += self.chances[entry] * values[self.targets[entry]]
        return total


def _sweep(policy: _Policy, tie: float, sweeps: int) -> None:
    """Up the states, and then down. Only gains are added, so the errors of rough values do not spread."""
    size = len(policy.chosen)
    for turn in range(2 * size * sweeps):
        place = turn % (2 * size)
        state = place if place < size else 2 * size - 1 - place
        chosen = policy.chosen[state]
        if turn < size:
            policy.errors[state] = policy.before[state] - policy.worth(chosen, policy.before)
        best = policy.worth(chosen, policy.values)
        for pair in range(policy.first_pair[state], policy.first_pair[state + 1]):
            worth = best if pair == chosen else policy.worth(pair, policy.values)
            if worth > best + tie * abs(best):
                policy.chosen[state], best = pair, worth
        policy.values[state] = best + policy.errors[state]


def improved_in_sweeps(
    model: Model, chosen: Array, differential: Array, gain: float, tie: float, sweeps: int = 1
) -> tuple[Array, Array]:
    """The better pairs, and a guess at their differential rewards. The policy must have one gain."""
    policy = _Policy(model, chosen, differential, gain)
    bind(_sweep, policy)(tie, sweeps)
    return policy.chosen, policy.values


def heading_for(model: Model, target: int, chosen: Array) -> Array:
    """The pairs that come nearest to this state. The chosen ones stay where none is nearer."""
    steps = dijkstra(model.graph().T, indices=target, unweighted=True)
    nearness = -(model.transitions @ np.minimum(steps, model.size))
    better = model.improved(chosen, nearness, 1e-9 * np.abs(nearness))
    return np.where((steps > 0) & (steps < np.inf), better, chosen)
