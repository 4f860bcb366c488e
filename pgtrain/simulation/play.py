"""Follow a policy or a heuristic without learning, and add up what it earns.

A turn is some number of steps of a continuing system, or one episode.
"""

import math

import numpy as np
import torch

from pgtrain.env import Array, Env, Rule
from pgtrain.policy import Policy
from pgtrain.simulation.actor import Actor, actor_for, has_twin
from pgtrain.simulation.batch import Batch, float_type
from pgtrain.simulation.heuristics import RandomPlay, actor_by
from pgtrain.simulation.paths import Paths, Walker, bind_walker, compiles
from pgtrain.simulation.rollout import Rollout
from pgtrain.simulation.streams import Purpose
from pgtrain.simulation.threads import Team

ROLLOUT_STEPS = 256
PILOT_STEPS = 64
SLICE_STEPS = 200_000
SNAPSHOTS = 64
DRAWS_AN_EPISODE = 2**32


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
    walker: Walker,
    actor: Actor,
    paths: Paths,
    outcomes: Outcomes,
    first: int,
    end: int,
    most: int,
    anew: bool,
) -> None:
    for path in range(first, end):
        if anew:
            walker.load(paths, path)
            walker.restart()
            walker.store(paths, path)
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
        self._torch, self._episodic, self.paths = None, env.episodic, paths
        self._first_counters, self._external = paths.counters.copy(), env.is_external
        if isinstance(policy, Policy) and not (has_twin(policy) and compiles(env)):
            self._torch = TorchTurns(env, policy, paths, greedy)
            return

        def actor() -> Actor:
            return (
                actor_by(policy, env) if isinstance(policy, Rule) else actor_for(policy, greedy=int(greedy))
            )

        self._team = Team(
            lambda: bind_walker(_take_turns, env, actor(), paths, self._outcomes), len(paths.states)
        )

    def run(self, most: int) -> Outcomes:
        """One turn of at most this many steps on every path. The next call overwrites the outcomes."""
        if self._torch:
            self._torch.run(self._outcomes, most)
        elif self._episodic:
            self._team(most, False)
        else:
            self._run_in_slices(most)
        return self._outcomes

    def episode(self, number: int, most: int) -> Outcomes:
        """An episode on every path, whose random numbers depend on its `number` and not on earlier ones."""
        if self._external:  # Its streams give only each episode's seed.
            return self.run(most)
        self.paths.counters[:] = self._first_counters + number * DRAWS_AN_EPISODE
        if self._torch:
            self.paths.restart()
            return self.run(most)
        self._team(most, True)
        return self._outcomes

    def _run_in_slices(self, most: int) -> None:
        """A signal waits for a compiled call to return, so none may be long."""
        outcomes, length = self._outcomes, max(SLICE_STEPS // len(self._outcomes.steps), 1)
        totals = np.zeros((2, len(outcomes.steps)))
        for done in range(0, most, length):
            self._team(min(length, most - done), False)
            totals += outcomes.rewards, outcomes.durations
        outcomes.rewards[:], outcomes.durations[:], outcomes.steps[:] = *totals, most


def visited_states(env: Env, policy: Policy | Rule, seed: int, count: int, detours: bool = False) -> Array:
    """States from the first steps on, ever further apart, so that the start and the long run both show.

    With `detours`, every fourth stretch ends in a random action.
    """
    paths = Paths(env, max(count // SNAPSHOTS, 1), seed, Purpose.CALIBRATION)
    player, aside, seen = Player(env, policy, paths), Player(env, RandomPlay(), paths), []
    for snapshot in range(SNAPSHOTS):
        seen.append(paths.states.copy())
        player.run(1 + snapshot // 4)
        if detours and snapshot % 4 == 3:
            aside.run(1)
    return np.concatenate(seen)


def sample_observations(
    env: Env, policy: Policy, seed: int, choices_only: bool = False, life: float = np.inf
) -> torch.Tensor:
    """What the policy sees over a few mixing times, or over a path's `life` if that is shorter."""
    count, windows = (
        (32, min(max(round(3 * env.mixing_steps / PILOT_STEPS), 8), 100)) if compiles(env) else (8, 8)
    )
    paths = Paths(env, count, seed, Purpose.CALIBRATION)
    batch, seen = Batch(env, PILOT_STEPS, count, float_type(policy)), []
    rollout, length = Rollout(env, policy, paths, batch), int(min(life, PILOT_STEPS))
    for _ in range(math.ceil(min(windows, life / PILOT_STEPS))):
        rows = slice(length + 1)
        seen.append(rollout.run(length).observations[rows][batch.has_choice[rows] | (not choices_only)])
        paths.restart(np.flatnonzero(env.strays(paths.states)))
    return torch.from_numpy(np.concatenate(seen))
