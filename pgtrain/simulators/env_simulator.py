"""The adapter for an `Env`: one loop over the paths, which is compiled if the model allows it."""

from collections.abc import Callable
from functools import partial

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.env import Array
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trajectory import Trajectory

ONLY_OBSERVE = -1
RESTARTS_WORTH_COMPILING = 5000


def step_paths(
    stepper: EnvStepper, paths: Paths, trajectory: Trajectory, first: int, end: int, step: int
) -> int:
    """`Simulator.step` for a range of the paths. Returns how many of them were running."""
    running = 0
    for path in range(first, end):
        if trajectory.one_episode and not trajectory.running[path]:
            continue
        stepper.load(paths, path)
        if step != ONLY_OBSERVE:
            _record_move(stepper, trajectory, step, path)
            stepper.store(paths, path)
        _record_state(stepper, trajectory, step + 1, path)
        running += 1
    return running


def _record_move(stepper: EnvStepper, trajectory: Trajectory, step: int, path: int) -> None:
    copy_into(stepper.action, trajectory.actions[step, path])
    trajectory.rewards[step, path], trajectory.durations[step, path], ended, capped = stepper.step()
    if trajectory.by_entity:
        copy_into(trajectory.entity_rewards[step, path], stepper.rewards)
    if trajectory.bootstraps:
        trajectory.cut[step, path] = capped
        if capped:
            copy_into(trajectory.cut_at[step, path], stepper.observe())
    if ended:
        stepper.restart()
    trajectory.ended[step, path] = ended
    trajectory.regenerates[step, path] = ended or stepper.env.regenerates(stepper.state)
    trajectory.truncates[step, path] = stepper.env.truncates(stepper.state)
    if trajectory.one_episode:
        trajectory.lengths[path], trajectory.running[path] = step + 1, not ended


def _record_state(stepper: EnvStepper, trajectory: Trajectory, step: int, path: int) -> None:
    trajectory.has_choice[step, path] = stepper.has_choice()
    if trajectory.keeps_states:
        copy_into(trajectory.states[step, path], stepper.state)
    copy_into(trajectory.observations[step, path], stepper.observe())
    copy_into(trajectory.actions[step, path], stepper.action)
    copy_rows(trajectory.masks[step, path], stepper.mask)


def _restart(stepper: EnvStepper, paths: Paths, path: int) -> None:
    stepper.load(paths, path)
    stepper.restart()
    stepper.store(paths, path)


class EnvSimulator(Simulator):
    def __init__(self, mdp: MDP, counters: Array, rows: Array | None = None) -> None:
        self._kernels: dict[Trajectory, Callable[[int, int, int], int]] = {}
        self._restarts = 0
        self._compiled_restart: Callable[[int], None] | None = None
        super().__init__(mdp, counters, rows)

    def _draw_first_states(self, chosen: Array) -> None:
        if not self.mdp.random_start:
            self.states[chosen] = self.mdp.start
            return
        self._restarts += len(chosen)
        if self._restarts > RESTARTS_WORTH_COMPILING and not self._compiled_restart:
            self._compiled_restart = self.mdp.bind(_restart, self)
        restart = self._compiled_restart or self.mdp.blaming()(partial(_restart, EnvStepper(self.mdp), self))
        for path in chosen.tolist():
            restart(path)

    def observe(self, trajectory: Trajectory) -> None:
        self.step(trajectory, ONLY_OBSERVE)

    def step(self, trajectory: Trajectory, step: int) -> None:
        if trajectory not in self._kernels:
            self._kernels[trajectory] = self.mdp.bind(step_paths, self, trajectory)
        self._kernels[trajectory](0, len(self.states), step)
