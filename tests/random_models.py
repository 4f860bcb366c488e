"""Small models that are given by their tables, and random ones."""

import numpy as np

import pgtrain

STATES, ACTIONS = 4, 2
KINDS = {
    "average": {},
    "durations": {"continuous_time": True},
    "discounted": {"episodic": True, "discount": 0.9},
    "horizon": {"episodic": True, "horizon": 4, "discount": 0.95},
    "termination": {"episodic": True},
}


class Tabular(pgtrain.EventEnv):
    """Event j leads to state j, and the last event ends the episode."""

    start, choices, events = (0,), ACTIONS, STATES + 1

    def __init__(self, weights, rewards, **kind):
        self.weights, self.rewards = np.array(weights, float), np.array(rewards, float)
        vars(self).update(kind)

    def weigh(self, state, action, weights):
        for event in range(len(weights)):
            weights[event] = self.weights[action[0], state[0], event]

    def apply(self, state, action, event, duration):
        reward = self.rewards[state[0], action[0]]
        state[0] = event % STATES
        return reward, event == STATES


def random_model(seed, kind, density):
    """Sparse ones are often periodic, or have several recurrent classes."""
    generator = np.random.default_rng(seed)
    weights = generator.random((ACTIONS, STATES, STATES + 1)) * (
        generator.random((ACTIONS, STATES, STATES + 1)) < density
    )
    weights[..., :-1] += np.eye(STATES)[generator.integers(STATES, size=(ACTIONS, STATES))]
    weights[..., -1] = 0.3 * (kind == "termination")
    return Tabular(weights, generator.normal(size=(STATES, ACTIONS)), **KINDS[kind])
