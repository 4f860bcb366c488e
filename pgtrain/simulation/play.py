"""Follow a policy or a heuristic without learning, and add up what it earns."""

import numpy as np
import torch

from pgtrain.env import Array, Env, Rule
from pgtrain.policy import Policy
from pgtrain.simulation.actor import Actor, actor_for, has_twin
from pgtrain.simulation.paths import Paths, Walker, bind_walker, compiles
from pgtrain.simulation.rollout import Rollout
from pgtrain.simulation.streams import Purpose
from pgtrain.simulation.threads import Team

ROLLOUT_STEPS = 256


class _Totals:
    free_axes = 1

    def __init__(self, paths: int) -> None:
        self.rewards, self.durations = np.zeros(paths), np.zeros(paths)


def _follow(
    walker: Walker, actor: Actor, paths: Paths, totals: _Totals, first: int, end: int, steps: int
) -> None:
    for path in range(first, end):
        walker.load(paths, path)
        rewards = time = 0.0
        for _ in range(steps):
            if walker.has_choice():
                actor.choose(walker)
            reward, duration, _ = walker.move()
            rewards, time = rewards + reward, time + duration
        totals.rewards[path], totals.durations[path] = rewards, time
        walker.store(paths, path)


class Player:
    """Advances paths under one policy: by its twin where there is one, and through torch otherwise."""

    def __init__(self, env: Env, policy: Policy | Rule, paths: Paths, greedy: bool = False) -> None:
        self._totals = _Totals(len(paths.states))
        self._rollout = None
        if isinstance(policy, Policy) and not (has_twin(policy) and compiles(env)):
            self._rollout = Rollout(env, policy, paths, ROLLOUT_STEPS, greedy)
            return

        def actor() -> Actor:
            if isinstance(policy, Rule):
                return Actor(policy, env.spaces, greedy=True)
            return actor_for(policy, greedy=greedy)

        self._team = Team(lambda: bind_walker(_follow, env, actor(), paths, self._totals), len(paths.states))

    def run(self, steps: int) -> tuple[Array, Array]:
        """Each path's reward and time over its next `steps` steps."""
        if self._rollout is None:
            self._team(steps)
            return self._totals.rewards.copy(), self._totals.durations.copy()
        rewards, durations = np.zeros((2, len(self._totals.rewards)))
        for done in range(0, steps, ROLLOUT_STEPS):
            length = min(ROLLOUT_STEPS, steps - done)
            batch = self._rollout.run(length)
            rewards += batch.rewards[:length].sum(axis=0)
            durations += batch.durations[:length].sum(axis=0)
        return rewards, durations


def sample_observations(env: Env, policy: Policy, seed: int) -> torch.Tensor:
    """Observations at which there was a choice, from a short run of the policy."""
    count, windows = (64, 4) if compiles(env) else (8, 2)
    rollout = Rollout(env, policy, Paths(env, count, seed, Purpose.CALIBRATION), ROLLOUT_STEPS)
    batches = (rollout.run(ROLLOUT_STEPS) for _ in range(windows))
    return torch.from_numpy(np.concatenate([batch.observations[batch.has_choice] for batch in batches]))
