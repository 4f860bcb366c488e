"""One step that uses each of a model's methods. Compiling it shows whether they compile, and to what."""

import numpy as np

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.env import Array
from pgtrain.simulation.walker import Walker


class Trial:
    """What a step starts from, and all that it gives."""

    def __init__(self, walker: Walker) -> None:
        self.before, self.action = np.array(walker.state), np.array(walker.action)
        self.after, self.observation, self.mask = map(
            np.array, (walker.state, walker.observation, walker.mask)
        )
        self.outcome = np.zeros(5)

    def results(self) -> Array:
        return np.concatenate([self.after, self.observation, self.mask.ravel(), self.outcome])


def take_a_step(walker: Walker, trial: Trial, counter: int) -> None:
    copy_into(walker.state, trial.before)
    walker.age[0] = 0
    walker.rng.source.seek(counter)
    walker.has_choice()
    copy_rows(trial.mask, walker.mask)
    copy_into(trial.observation, walker.observe())
    copy_into(walker.action, trial.action)
    trial.outcome[0], trial.outcome[1], trial.outcome[2] = walker.move()
    trial.outcome[3], trial.outcome[4] = (
        walker.env.regenerates(walker.state),
        walker.env.truncates(walker.state),
    )
    copy_into(trial.after, walker.state)
