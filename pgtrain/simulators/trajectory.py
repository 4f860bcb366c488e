"""A record of many paths' transitions."""

import numpy as np

from pgtrain.abilities import Interrupts, provides
from pgtrain.compiler.threads import align_arrays
from pgtrain.env import Array
from pgtrain.simulators.description import Description


class Trajectory:
    """A window of transitions, indexed (step, path). States have one more row, for where the window ends.

    An actor fills `actions` and `log_probs`, and a simulator the rest. The actions are as they were drawn,
    and not as they were fitted. `by_entity` keeps each head's log-probability and each entity's reward.

    With `one_episode`, a path stops when its episode ends, and `lengths` says how many of its rows count.
    """

    free_axes = 2

    def __init__(
        self,
        mdp: Description,
        steps: int,
        paths: int,
        dtype: type = np.float32,
        one_episode: bool = False,
        keeps_states: bool = False,
        by_entity: bool = False,
    ) -> None:
        size = mdp.spaces.observation_size
        self.episodic, self.one_episode = mdp.objective.episodic, one_episode
        self.bootstraps = mdp.objective.episodic and (
            mdp.objective.longest_episode != mdp.objective.horizon or provides(mdp.env, Interrupts)
        )
        self.keeps_states = keeps_states
        self.states = np.zeros(((steps + 1) * keeps_states, paths, len(mdp.start)), mdp.start.dtype)
        self.lengths = np.zeros(paths, np.int64)
        self.running = np.ones(paths, np.bool_)
        self.observations: Array = np.zeros((steps + 1, paths, size), dtype)
        self.masks = np.ones((steps + 1, paths, *mdp.spaces.mask_shape), np.bool_)
        self.has_choice = np.zeros((steps + 1, paths), np.bool_)
        """Where it is false, the simulator fills in the one feasible action."""
        self.actions = np.zeros((steps + 1, paths, mdp.spaces.heads), float if mdp.continuous else np.int64)
        self.log_probs = np.zeros((steps, paths))
        """log μ(action) under the policy that sampled it."""
        self.rewards = np.zeros((steps, paths))
        self.by_entity = by_entity
        self.head_log_probs: Array = np.zeros((steps * by_entity, paths, mdp.spaces.heads), dtype)
        self.entity_rewards = np.zeros((steps * by_entity, paths, mdp.spaces.entities), np.float32)
        self.durations = np.zeros((steps, paths))
        self.ended = np.zeros((steps, paths), np.bool_)
        self.regenerates = np.zeros((steps, paths), np.bool_)
        """Whether the step led to a regeneration state or ended an episode."""
        self.truncates = np.zeros((steps, paths), np.bool_)
        self.cut = np.zeros((steps, paths), np.bool_)
        """Whether a time limit outside the objective ended the episode, at the state in `cut_at`."""
        self.cut_at: Array = np.zeros((steps * self.bootstraps, paths, size), dtype)
        align_arrays(self)

    def begin(self, steps: int, running: Array | bool = True) -> None:
        self.running[:] = running
        self.lengths[:] = steps * self.running

    def deciding(self, step: int) -> Array:
        """The paths that need an action at this step."""
        return np.flatnonzero(self.has_choice[step] & self.running)

    def counted(self) -> Array:
        """Which (step, path) places hold a transition, up to the longest path."""
        return np.asarray(np.arange(self.lengths.max())[:, None] < self.lengths)
