"""Follow a policy or a heuristic without learning, and add up what it earns.

A turn is some number of steps of a continuing system, or one episode.
"""

import numpy as np
import torch

from pgtrain.env import Env, Rule
from pgtrain.policy import Policy
from pgtrain.simulation.actor import Actor, actor_for, has_twin
from pgtrain.simulation.batch import Batch, float_type
from pgtrain.simulation.paths import Paths, Walker, bind_walker, compiles
from pgtrain.simulation.rollout import Rollout
from pgtrain.simulation.streams import Purpose
from pgtrain.simulation.threads import Team

ROLLOUT_STEPS = 256
PILOT_STEPS = 64
SLICE_STEPS = 200_000


class Outcomes:
    """Each path's last turn. An episode's reward is its discounted return."""

    free_axes = 1

    def __init__(self, paths: int) -> None:
        self.rewards, self.durations = np.zeros(paths), np.zeros(paths)
        self.steps = np.zeros(paths, np.int64)


def take_turn(walker: Walker, actor: Actor, paths: Paths, outcomes: Outcomes, path: int, most: int) -> None:
    walker.load(paths, path)
    rewards, time, weight, steps = 0.0, 0.0, 1.0, 0
    while steps < most:
        if walker.has_choice():
            actor.choose(walker)
        reward, duration, ended = walker.move()
        rewards, time, steps = rewards + weight * reward, time + duration, steps + 1
        if walker.episodic:
            weight *= walker.discount
            if ended:
                break
    outcomes.rewards[path], outcomes.durations[path], outcomes.steps[path] = rewards, time, steps
    walker.store(paths, path)


def _take_turns(
    walker: Walker, actor: Actor, paths: Paths, outcomes: Outcomes, first: int, end: int, most: int
) -> None:
    for path in range(first, end):
        take_turn(walker, actor, paths, outcomes, path, most)


class TorchTurns:
    """Turns under any torch module, through a batch that is refilled as often as needed."""

    def __init__(self, env: Env, policy: Policy, paths: Paths, greedy: bool = False) -> None:
        batch = Batch(
            env, ROLLOUT_STEPS, len(paths.states), float_type(policy), one_episode=bool(env.episodic)
        )
        self.rollout = Rollout(env, policy, paths, batch, greedy)
        self._discount = float(env.discount) if env.episodic else 1.0

    def run(self, outcomes: Outcomes, most: int) -> None:
        batch = self.rollout.batch
        outcomes.rewards[:] = outcomes.durations[:] = outcomes.steps[:] = 0
        batch.running[:] = True
        for done in range(0, most, ROLLOUT_STEPS):
            length = min(ROLLOUT_STEPS, most - done)
            batch.lengths[:] = length * batch.running
            counted = self.rollout.go_on(length).counted()
            weights = self._discount ** np.arange(done, done + len(counted))
            outcomes.rewards += weights @ np.where(counted, batch.rewards[: len(counted)], 0.0)
            outcomes.durations += batch.durations[: len(counted)].sum(axis=0, where=counted)
            outcomes.steps += batch.lengths
            if not batch.running.any():
                break


class Player:
    """Takes turns under one policy: by its twin where there is one, and through torch otherwise."""

    def __init__(self, env: Env, policy: Policy | Rule, paths: Paths, greedy: bool = False) -> None:
        self._outcomes = Outcomes(len(paths.states))
        self._torch, self._episodic = None, env.episodic
        if isinstance(policy, Policy) and not (has_twin(policy) and compiles(env)):
            self._torch = TorchTurns(env, policy, paths, greedy)
            return

        def actor() -> Actor:
            if isinstance(policy, Rule):
                return Actor(policy, env.spaces, greedy=policy.greedy)
            return actor_for(policy, greedy=greedy)

        self._team = Team(
            lambda: bind_walker(_take_turns, env, actor(), paths, self._outcomes), len(paths.states)
        )

    def run(self, most: int) -> Outcomes:
        """One turn of at most this many steps on every path. The next call overwrites the outcomes."""
        if self._torch:
            self._torch.run(self._outcomes, most)
        elif self._episodic:
            self._team(most)
        else:
            self._run_in_slices(most)
        return self._outcomes

    def _run_in_slices(self, most: int) -> None:
        """A signal waits for a compiled call to return, so none may be long."""
        outcomes, length = self._outcomes, max(SLICE_STEPS // len(self._outcomes.steps), 1)
        totals = np.zeros((2, len(outcomes.steps)))
        for done in range(0, most, length):
            self._team(min(length, most - done))
            totals += outcomes.rewards, outcomes.durations
        outcomes.rewards[:], outcomes.durations[:], outcomes.steps[:] = *totals, most


def sample_observations(env: Env, policy: Policy, seed: int, choices_only: bool = False) -> torch.Tensor:
    """What the policy sees over a few mixing times."""
    count, windows = (
        (32, min(max(round(3 * env.mixing_steps / PILOT_STEPS), 8), 100)) if compiles(env) else (8, 8)
    )
    paths = Paths(env, count, seed, Purpose.CALIBRATION)
    batch, seen = Batch(env, PILOT_STEPS, count, float_type(policy)), []
    rollout = Rollout(env, policy, paths, batch)
    for _ in range(windows):
        seen.append(rollout.run(PILOT_STEPS).observations[batch.has_choice | (not choices_only)])
        paths.restart_strays(env)
    return torch.from_numpy(np.concatenate(seen))
