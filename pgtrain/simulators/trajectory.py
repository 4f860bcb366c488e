"""A record of many paths' transitions."""

import numpy as np
import torch

from pgtrain.abilities import Interrupts, provides
from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.compiler.threads import align_arrays
from pgtrain.env import Array
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper


class Trajectory:
    """A window of transitions, indexed (step, path). States have one more row, for where the window ends.

    With `one_episode`, a path stops when its episode ends, and `lengths` says how many of its rows count.
    """

    free_axes = 2

    def __init__(
        self,
        mdp: MDP,
        steps: int,
        paths: int,
        dtype: type,
        one_episode: bool = False,
        keeps_states: bool = False,
    ) -> None:
        size = mdp.spaces.observation_size
        self.episodic, self.one_episode = mdp.episodic, one_episode
        self.bootstraps = mdp.episodic and (
            mdp.longest_episode != mdp.horizon or provides(mdp.env, Interrupts)
        )
        self.keeps_states = keeps_states
        self.states = np.zeros(((steps + 1) * keeps_states, paths, len(mdp.start)), mdp.start.dtype)
        self.lengths = np.zeros(paths, np.int64)
        self.running = np.ones(paths, np.bool_)
        self.observations: Array = np.zeros((steps + 1, paths, size), dtype)
        self.masks = np.ones((steps + 1, paths, *mdp.spaces.mask_shape), np.bool_)
        self.has_choice = np.zeros((steps + 1, paths), np.bool_)
        self.actions = np.zeros((steps + 1, paths, mdp.spaces.heads), float if mdp.continuous else np.int64)
        self.log_likelihoods = np.zeros((steps, paths))
        """log μ(action) under the policy that took it."""
        self.rewards = np.zeros((steps, paths))
        self.durations = np.zeros((steps, paths))
        self.ended = np.zeros((steps, paths), np.bool_)
        self.regenerates = np.zeros((steps, paths), np.bool_)
        """Whether the step led to a regeneration state or ended an episode."""
        self.truncates = np.zeros((steps, paths), np.bool_)
        self.cut = np.zeros((steps, paths), np.bool_)
        """Whether a time limit outside the objective ended the episode, at the state in `cut_at`."""
        self.cut_at: Array = np.zeros((steps * self.bootstraps, paths, size), dtype)
        align_arrays(self)

    def record_state(self, stepper: EnvStepper, step: int, path: int) -> None:
        self.has_choice[step, path] = stepper.has_choice()
        if self.keeps_states:
            copy_into(self.states[step, path], stepper.state)
        copy_into(self.observations[step, path], stepper.observe())
        copy_into(self.actions[step, path], stepper.action)
        copy_rows(self.masks[step, path], stepper.mask)

    def record_move(self, stepper: EnvStepper, step: int, path: int, log_likelihood: float) -> None:
        copy_into(self.actions[step, path], stepper.action)
        self.rewards[step, path], self.durations[step, path], ended, capped = stepper.step()
        if self.bootstraps:
            self.cut[step, path] = capped
            if capped:
                copy_into(self.cut_at[step, path], stepper.observe())
        if ended:
            stepper.restart()
        self.log_likelihoods[step, path], self.ended[step, path] = log_likelihood, ended
        self.regenerates[step, path] = ended or stepper.env.regenerates(stepper.state)
        self.truncates[step, path] = stepper.env.truncates(stepper.state)
        if self.one_episode:
            self.lengths[path], self.running[path] = step + 1, not ended

    def begin(self, steps: int) -> None:
        self.lengths[:], self.running[:] = steps, True

    def counted(self) -> Array:
        """Which (step, path) places hold a transition, up to the longest path."""
        return np.asarray(np.arange(self.lengths.max())[:, None] < self.lengths)


def float_type(policy: Policy) -> type:
    return np.float64 if policy.tensor([]).dtype == torch.float64 else np.float32
