"""A small environment that the tests vary, and its score."""

import gymnasium
from gymnasium import spaces
from pgtrain.models.linear import Linear

from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.wrapping import as_policy


def score(env):
    return Evaluator(env).score(as_policy(Linear(env.spaces), env.spaces)).value


class Walk(gymnasium.Env):
    """It pays 1, 2 and 3, and shows its age as a scalar."""

    observation_space, action_space = spaces.Box(0, 9, (1,)), spaces.Discrete(3)

    def reset(self, seed=None, options=None):
        self.age = 0
        return self.look(), {}

    def look(self):
        return self.age

    def pay(self, action):
        return self.age

    def step(self, action):
        self.age += 1
        return self.look(), self.pay(action), self.age >= 3, False, {}
