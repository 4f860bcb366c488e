"""Record many paths in step, under any torch module."""

import numpy as np
import torch

from pgtrain.env import Array, Env
from pgtrain.policy import Policy
from pgtrain.simulation.actor import best_feasible, chance_of, draw
from pgtrain.simulation.paths import Paths, Walker, bind_walker, copy_into


class Batch:
    """A window of transitions, indexed (step, path). Observations have one more row, for where it ends."""

    free_axes = 2

    def __init__(self, env: Env, steps: int, paths: int, dtype: type = np.float64) -> None:
        self.observations: Array = np.zeros((steps + 1, paths, env.spaces.observation_size), dtype)
        self.masks = np.ones((steps + 1, paths, env.heads, env.choices), np.bool_)
        self.has_choice = np.zeros((steps + 1, paths), np.bool_)
        self.actions = np.zeros((steps + 1, paths, env.heads), np.int64)
        self.likelihoods = np.ones((steps, paths))
        """μ(action) under the policy that took it."""
        self.rewards = np.zeros((steps, paths))
        self.durations = np.zeros((steps, paths))
        self.regenerates = np.zeros((steps, paths), np.bool_)
        """Whether the step led to a regeneration state or ended an episode."""
        self.truncates = np.zeros((steps, paths), np.bool_)

    def record_state(self, walker: Walker, step: int, path: int) -> None:
        self.has_choice[step, path] = walker.has_choice()
        copy_into(self.observations[step, path], walker.observe())
        copy_into(self.actions[step, path], walker.action)
        for head in range(len(walker.mask)):
            copy_into(self.masks[step, path, head], walker.mask[head])

    def record_move(self, walker: Walker, step: int, path: int) -> None:
        copy_into(self.actions[step, path], walker.action)
        self.rewards[step, path], self.durations[step, path], ended = walker.move()
        self.regenerates[step, path] = ended or walker.env.regenerates(walker.state)
        self.truncates[step, path] = walker.env.truncates(walker.state)


class _Decisions:
    """The policy's answer for each path's current state."""

    free_axes = 1

    def __init__(self, env: Env, paths: int, greedy: bool) -> None:
        self.probs = np.zeros((paths, env.heads, env.choices))
        self.greedy = greedy


def _advance(walker: Walker, paths: Paths, batch: Batch, decisions: _Decisions, step: int) -> None:
    """Take step number `step` on every path, and record the states reached. Step −1 only records."""
    for path in range(len(paths.states)):
        walker.load(paths, path)
        if step >= 0:
            copy_into(walker.action, batch.actions[step, path])
            for head in range(len(walker.action) if batch.has_choice[step, path] else 0):
                probs, mask = decisions.probs[path, head], batch.masks[step, path, head]
                if decisions.greedy:
                    walker.action[head] = best_feasible(probs, mask)
                else:
                    walker.action[head] = draw(probs, mask, walker.policy_rng)
            chosen = batch.has_choice[step, path]
            batch.likelihoods[step, path] = chance_of(walker.action, decisions.probs[path]) if chosen else 1.0
            batch.record_move(walker, step, path)
            walker.store(paths, path)
        batch.record_state(walker, step + 1, path)


class Rollout:
    """Fills a batch. Torch gives the probabilities, and the paths' own streams draw from them."""

    def __init__(self, env: Env, policy: Policy, paths: Paths, steps: int, greedy: bool = False) -> None:
        self.policy = policy
        double = policy.tensor([]).dtype == torch.float64
        self.batch = Batch(env, steps, len(paths.states), np.float64 if double else np.float32)
        decisions = _Decisions(env, len(paths.states), greedy)
        self._probs = torch.from_numpy(decisions.probs)
        self._advance = bind_walker(_advance, env, paths, self.batch, decisions)

    @torch.no_grad()
    def run(self, steps: int) -> Batch:
        """Advance every path, filling the batch's first `steps` rows."""
        batch = self.batch
        like = self.policy.tensor([])
        observations, masks = torch.from_numpy(batch.observations), torch.from_numpy(batch.masks)
        self._advance(-1)
        for step in range(steps):
            if batch.has_choice[step].any():
                log_probs = self.policy.log_probs(observations[step].to(like), masks[step].to(like.device))
                self._probs.copy_(log_probs.exp())
            self._advance(step)
        return batch
