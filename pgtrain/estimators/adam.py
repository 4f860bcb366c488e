"""Adam (Kingma and Ba) with its usual constants, on one flat array.

It makes the updates of `torch.optim.Adam`, whose step takes about as long as a small network's whole
minibatch. `algo.optimizer_options` brings in torch's own.
"""

import numpy as np

from pgtrain.env import Array

MEAN_DECAY, SQUARE_DECAY, EPSILON = 0.9, 0.999, 1e-8


class Adam:
    saved = ("steps", "mean", "square")

    def __init__(self, parameters: Array) -> None:
        self.steps, self.mean, self.square = 0, np.zeros_like(parameters), np.zeros_like(parameters)

    def scaled(self, direction: Array) -> Array:
        """The move for a step size of 1."""
        self.steps += 1
        if self.steps % 64 == 0:  # A dead unit's mean would shrink into denormal numbers, which are slow.
            self.mean[np.abs(self.mean) < 1e-30] = 0
        self.mean += (1 - MEAN_DECAY) * (direction - self.mean)
        self.square += (1 - SQUARE_DECAY) * (direction * direction - self.square)
        deviation = np.sqrt(self.square / (1 - SQUARE_DECAY**self.steps))
        return np.asarray(self.mean / (1 - MEAN_DECAY**self.steps) / (deviation + EPSILON))
