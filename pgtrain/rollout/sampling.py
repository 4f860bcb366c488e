"""Samples of the states that a policy visits, and of what it sees there."""

import math

import numpy as np
import torch

from pgtrain.abilities import paths_for
from pgtrain.env import Array, Rule
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rollout import Rollout
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory, float_type

PILOT_STEPS = 64
SNAPSHOTS = 64


def visited_states(mdp: MDP, policy: Policy | Rule, seed: int, count: int, detours: bool = False) -> Array:
    """States from the first steps on, ever further apart, so that the start and the long run both show.

    With `detours`, every fourth stretch ends in a random action.
    """
    paths = Paths(mdp, max(count // SNAPSHOTS, 1), seed, Purpose.CALIBRATION)
    runner, aside, seen = PolicyRunner(mdp, policy, paths), PolicyRunner(mdp, RandomPlay(), paths), []
    for snapshot in range(SNAPSHOTS):
        seen.append(paths.states.copy())
        runner.run(1 + snapshot // 4)
        if detours and snapshot % 4 == 3:
            aside.run(1)
    return np.concatenate(seen)


def sample_observations(
    mdp: MDP, policy: Policy, seed: int, choices_only: bool = False, life: float = np.inf
) -> torch.Tensor:
    """What the policy sees over a few mixing times, or over a path's `life` if that is shorter."""
    count, windows = mdp.by_cost((32, min(max(round(3 * mdp.mixing_steps / PILOT_STEPS), 8), 100)), (8, 8))
    windows = mdp.afford(windows)
    windows *= count // paths_for(mdp.env, count)
    count = paths_for(mdp.env, count)
    paths = Paths(mdp, count, seed, Purpose.CALIBRATION)
    batch, seen = Trajectory(mdp, PILOT_STEPS, count, float_type(policy)), []
    rollout, length = Rollout(mdp, policy, paths, batch), int(min(life, PILOT_STEPS))
    for _ in range(math.ceil(min(windows, life / PILOT_STEPS))):
        rows = slice(length + 1)
        seen.append(rollout.run(length).observations[rows][batch.has_choice[rows] | (not choices_only)])
        paths.restart(np.flatnonzero(mdp.strays(paths.states)))
    return torch.from_numpy(np.concatenate(seen))
