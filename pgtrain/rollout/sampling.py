"""Samples of the states that a policy visits, and of what it sees there."""

import math

import numpy as np
import torch

from pgtrain.abilities import paths_for
from pgtrain.env import Array, Rule
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rollout import torch_rollout
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import POLICY
from pgtrain.simulators.streams import Purpose

PILOT_STEPS = 64
SNAPSHOTS = 64


def visited_states(mdp: MDP, policy: Policy | Rule, seed: int, count: int, detour: int = 0) -> Array:
    """States from the first steps on, ever further apart, so that the start and the long run both show.

    With a `detour`, every fourth stretch ends in a random action, which is held for up to so many steps.
    """
    paths = simulator_of(mdp, max(mdp.thinned(count) // SNAPSHOTS, 1), seed, Purpose.CALIBRATION)
    runner, aside, seen = PolicyRunner(policy, paths), PolicyRunner(RandomPlay(), paths), []
    for snapshot in range(SNAPSHOTS):
        seen.append(paths.states.copy())
        runner.run(1 + snapshot // 4)
        stream = paths.counters[:, POLICY].copy()
        for _ in range(1 + snapshot * detour // SNAPSHOTS if detour and snapshot % 4 == 3 else 0):
            paths.counters[:, POLICY] = stream
            aside.run(1)
    return np.concatenate(seen)


def sample_observations(
    mdp: MDP, policy: Policy, seed: int, choices_only: bool = False, life: float = np.inf
) -> torch.Tensor:
    """What the policy sees over a few mixing times, or over a path's `life` if that is shorter."""
    count, windows = mdp.by_cost((32, min(max(round(3 * mdp.mixing_steps / PILOT_STEPS), 8), 100)), (8, 8))
    count, windows = mdp.thinned(count), mdp.thinned(mdp.afford(windows), 2 if mdp.spaces.entities else 8)
    windows *= count // paths_for(mdp.env, count)
    count = paths_for(mdp.env, count)
    paths = simulator_of(mdp, count, seed, Purpose.CALIBRATION)
    rollout, length, seen = torch_rollout(policy, paths, PILOT_STEPS), int(min(life, PILOT_STEPS)), []
    for _ in range(math.ceil(min(windows, life / PILOT_STEPS))):
        trajectory, rows = rollout.run(length), slice(length + 1)
        seen.append(trajectory.observations[rows][trajectory.has_choice[rows] | (not choices_only)])
        paths.reset(np.flatnonzero(mdp.strays(paths.states)))
    return torch.from_numpy(np.concatenate(seen))
