"""The adapter for a model that keeps its own state, such as a Gymnasium environment or a `Simulation`."""

import weakref
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.simulators.external.copies import DURATION, REWARD, TERMINATED
from pgtrain.simulators.external.env import CUT_SHORT, SEED, SEEDS
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import EVENTS
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.trajectory import Trajectory


class ExternalSimulator(Simulator):
    """Each path has a copy of the model. All step at once, so that they can be shared among processes."""

    def __init__(self, mdp: MDP, counters: Array, rows: Array | None = None) -> None:
        assert mdp.external
        self._env = mdp.external
        super().__init__(mdp, counters, rows)
        weakref.finalize(self, self._env.release_copies, self.states)

    def _draw_first_states(self, chosen: Array) -> None:
        self._env.reset_all(self.states, chosen, (self.draw(chosen, EVENTS)[:, 0] * SEEDS).astype(int))

    def observe(self, trajectory: Trajectory) -> None:
        if self._env.slots > 1 and trajectory.one_episode and not self.ages.any():
            self.reset()  # Those whose episodes ended first have been stepped on since.
        self._record_states(trajectory, 0, trajectory.running.nonzero()[0])

    def step(self, trajectory: Trajectory, step: int) -> None:
        mdp, env, rows = self.mdp, self._env, trajectory.running.nonzero()[0]
        actions = trajectory.actions[step, rows]
        if mdp.continuous:
            import torch

            given = actions, self.states[rows, env.seen], trajectory.masks[step, rows]
            actions = mdp.action_kind.fit(*map(torch.from_numpy, given)).numpy()
        reports = env.step_all(self.states, rows, actions)
        trajectory.rewards[step, rows] = reports[:, REWARD]
        trajectory.durations[step, rows] = reports[:, DURATION]
        if mdp.kpis:
            self.count(rows, kpis := reports[:, -mdp.kpis.size :].copy(), reports[:, DURATION])
            trajectory.rewards[step, rows] += 0.0 if mdp.prices is None else kpis @ mdp.prices
        terminated, capped = reports[:, TERMINATED] > 0, self.states[rows, CUT_SHORT] > 0
        if mdp.objective.episodic:
            self.ages[rows] += 1
            is_over = self.ages[rows] >= mdp.objective.longest_episode
            if (is_over & ~capped & ~terminated).any():
                env.note_a_cap()
            capped |= is_over
        if trajectory.bootstraps:
            trajectory.cut[step, rows] = capped & ~terminated
            trajectory.cut_at[step, rows] = self.states[rows, env.seen]
        trajectory.ended[step, rows] = trajectory.regenerates[step, rows] = ended = terminated | capped
        self.reset(rows[ended])
        if mdp.has_regeneration_state:
            trajectory.regenerates[step, rows] |= np.array([*map(env.regenerates, self.states[rows])], bool)
        if mdp.has_truncation_set:
            trajectory.truncates[step, rows] = [*map(env.truncates, self.states[rows])]
        if trajectory.one_episode:
            trajectory.lengths[rows], trajectory.running[rows] = step + 1, ~ended
        self._record_states(trajectory, step + 1, rows)

    def _record_states(self, trajectory: Trajectory, step: int, rows: Array) -> None:
        states, seen = self.states[rows], self._env.seen
        masks = states[:, seen.stop :].reshape(len(rows), *trajectory.masks.shape[2:]) > 0
        trajectory.observations[step, rows], trajectory.masks[step, rows] = states[:, seen], masks
        if masks.shape[2] > 1 and masks.all():
            trajectory.has_choice[step, rows] = True
            return
        trajectory.has_choice[step, rows] = (masks.sum(axis=(1, 2)) > masks.shape[1]) | self.mdp.continuous
        trajectory.actions[step, rows] = masks.argmax(axis=-1)

    def repeat(self, source: slice, target: slice) -> None:
        """States cannot be copied, but new episodes can begin alike."""
        self.counters[target] = self.counters[source]
        self.reset()

    def pair_up(self) -> Array:
        """Neighbours begin anew, and from then on draw the same seed for each of their episodes."""
        leaders = np.arange(len(self.states)) // 2 * 2
        self.counters[:, EVENTS] = self.counters[leaders, EVENTS]
        self.reset()
        return leaders

    def restore(self, saved: dict[str, Any]) -> None:
        """Each path begins its episode again. With no episodes, the old seeds would replay the whole run."""
        self.counters[:] = saved["counters"].numpy().reshape(self.counters.shape)
        if self.mdp.objective.episodic:
            seeds = saved["states"].numpy().reshape(self.states.shape)[:, SEED]
            self._env.reset_all(self.states, np.arange(len(seeds)), seeds)
        else:
            self.reset()
