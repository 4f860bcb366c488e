"""A batch as a critic sees it when it is told the age of each episode, which the policy is not.

Where an episode is ended by a clock that the observation hides, V otherwise has to average over the time
left. Its error at each end is then as large as a whole return, and drowns what any action adds.
"""

import copy

import numpy as np

from pgtrain.env import Array
from pgtrain.simulators.trajectory import Trajectory

REACH = 3.0
"""Ages from 0 to the clock's length become inputs from minus this to this."""


def ages_in(trajectory: Trajectory, first: Array) -> Array:
    """By (step, path), with a last row for where the window ends."""
    ages = [first]
    for ended in trajectory.ended:
        ages.append(np.where(ended, 0, ages[-1] + 1))
    return np.array(ages)


class AgedBatch:
    def __init__(self, batch: Trajectory, clock_steps: int) -> None:
        self._batch, self._clock_steps, self.seen = batch, clock_steps, copy.copy(batch)
        self.seen.observations, self.seen.cut_at = (
            np.pad(part, [(0, 0), (0, 0), (0, 1)], constant_values=REACH)
            for part in (batch.observations, batch.cut_at)
        )

    def refresh(self, ages: Array) -> None:
        """A truncation ends the return that is scored, so no value follows one that the clock can foresee."""
        batch, seen = self._batch, self.seen
        seen.observations[..., :-1], seen.cut_at[..., :-1] = batch.observations, batch.cut_at
        seen.observations[..., -1] = REACH * (2 * np.minimum(ages / self._clock_steps, 1) - 1)
        seen.cut = batch.cut & (ages[:-1] >= self._clock_steps)
