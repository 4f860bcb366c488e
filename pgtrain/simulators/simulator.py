"""The batched interface behind which every kind of model is trained, compared and scored."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import EVENTS, Paths
from pgtrain.simulators.trajectory import Trajectory


class Simulator(Paths):
    """Many paths of one model, stepped together. It writes its outputs straight into a trajectory."""

    saved: tuple[str, ...] = ("states", "counters", "ages")

    def __init__(self, mdp: MDP, counters: Array, rows: Array | None = None) -> None:
        """With scenarios, each path keeps to its one of `rows`, or else draws from the training rows."""
        super().__init__(mdp.start, counters, mdp.kpis.size)
        self.mdp, self.memory = mdp, np.zeros((len(counters), 0), np.float32)
        if mdp.scenarios:
            self.rows[:, 0], self.rows[:, 1] = mdp.scenarios.draws if rows is None else (rows, 1)
        if mdp.random_start:
            self.reset()

    def reset(self, chosen: Array | None = None) -> None:
        """Begin afresh on the paths with these numbers, or on all."""
        chosen = np.arange(len(self.states)) if chosen is None else chosen
        if len(chosen):
            self._draw_first_states(chosen)
            self.ages[chosen] = self.memory[chosen] = 0

    def keep_memory(self, size: int) -> None:
        """Hold so many numbers of a policy's for each path."""
        if size != self.memory.shape[1]:
            self.memory, self.saved = np.zeros((len(self.ages), size), np.float32), (*self.saved, "memory")

    def recall(self) -> Array:
        """That memory, which is cleared where an episode begins."""
        if self.mdp.objective.episodic:
            self.memory[self.ages == 0] = 0
        return self.memory

    def _draw_first_states(self, chosen: Array) -> None:
        raise NotImplementedError

    def play(self, trajectory: Trajectory, act: Callable[[int], None], steps: int) -> None:
        """Fill the trajectory from its first row, in turns with an actor."""
        self.observe(trajectory)
        for step in range(steps):
            if not trajectory.running.any():
                break
            act(step)
            self.step(trajectory, step)

    def observe(self, trajectory: Trajectory) -> None:
        """Record where the running paths stand, as step 0."""
        raise NotImplementedError

    def step(self, trajectory: Trajectory, step: int) -> None:
        """Take the actions of this step on the running paths. Record the outcomes, and the next states.

        An episode that ends is followed at once by the next.
        """
        raise NotImplementedError

    def count(self, rows: Array, kpis: Array, durations: Array) -> None:
        """Fill in the exposure of a step of these paths, and add its KPIs to their totals."""
        objective, ages = self.mdp.objective, self.ages[rows]
        kpis[:, -1] = ages == 0 if objective.episodic else durations
        self.kpis[rows] += kpis * objective.discount ** ages[:, None]

    def take_kpis(self) -> Array:
        """The totals since the last call, by (entry, path)."""
        totals, self.kpis[:] = self.kpis.T[: self.mdp.kpis.size].copy(), 0.0
        return totals

    def repeat(self, source: slice, target: slice) -> None:
        """Make some paths repeat others: the same states, and the same random numbers from here on."""
        for array in (self.states, self.counters, self.ages, self.memory):
            array[target] = array[source]

    def pair_up(self) -> Array:
        """Give neighbours one state and the same events, but their own actions. Returns whom each copies."""
        leaders = np.arange(len(self.states)) // 2 * 2
        for array in (self.states, self.ages, self.memory, self.counters[:, EVENTS]):
            array[:] = array[leaders]
        return leaders

    def restore(self, saved: dict[str, Any]) -> None:
        for name in self.saved:
            array = getattr(self, name)
            array[:] = saved[name].numpy().reshape(array.shape)

    def compiled_form(self) -> Paths:
        """What a kernel gets in its place. It shares the arrays."""
        paths = object.__new__(Paths)
        for name in ("states", "counters", "ages", "rows", "kpis"):
            setattr(paths, name, getattr(self, name))
        return paths
