"""The rollout: an actor and a simulator take turns to fill a trajectory."""

from collections.abc import Callable

from pgtrain.env import Array
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.trajectory import Trajectory

Act = Callable[[int], None]
"""It fills in a step's actions, and their log-probabilities, for the paths that have a choice."""


class Rollout:
    def __init__(self, simulator: Simulator, trajectory: Trajectory, act: Act) -> None:
        self.simulator, self.trajectory, self.act = simulator, trajectory, act

    def run(self, steps: int, running: Array | bool = True) -> Trajectory:
        """Fill the trajectory from its first row. The paths go on from where they stand."""
        self.trajectory.begin(steps, running)
        self.simulator.play(self.trajectory, self.act, steps)
        return self.trajectory
