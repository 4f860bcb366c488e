"""Record many paths in step: under a policy's twin, or under any torch module."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgtrain.env import Array, Env
from pgtrain.policy import Policy
from pgtrain.simulation.actor import Actor, actor_for, best_feasible, chance_of, draw
from pgtrain.simulation.paths import Paths, Walker, bind_walker, copy_into, copy_rows
from pgtrain.simulation.threads import Team

STEPS_WORTH_A_THREAD = 4000


class Batch:
    """A window of transitions, indexed (step, path). States have one more row, for where the window ends.

    With `one_episode`, a path stops when its episode ends, and `lengths` says how many of its rows count.
    """

    free_axes = 2

    def __init__(self, env: Env, steps: int, paths: int, dtype: type, one_episode: bool = False) -> None:
        size = env.spaces.observation_size
        self.episodic, self.one_episode = bool(env.episodic), one_episode
        self.bootstraps = bool(env.episodic and env.longest_episode != env.horizon)
        self.lengths = np.zeros(paths, np.int64)
        self.running = np.ones(paths, np.bool_)
        self.observations: Array = np.zeros((steps + 1, paths, size), dtype)
        self.masks = np.ones((steps + 1, paths, env.heads, env.choices), np.bool_)
        self.has_choice = np.zeros((steps + 1, paths), np.bool_)
        self.actions = np.zeros((steps + 1, paths, env.heads), np.int64)
        self.likelihoods = np.ones((steps, paths))
        """μ(action) under the policy that took it."""
        self.rewards = np.zeros((steps, paths))
        self.durations = np.zeros((steps, paths))
        self.ended = np.zeros((steps, paths), np.bool_)
        self.regenerates = np.zeros((steps, paths), np.bool_)
        """Whether the step led to a regeneration state or ended an episode."""
        self.truncates = np.zeros((steps, paths), np.bool_)
        self.cut = np.zeros((steps, paths), np.bool_)
        """Whether a time limit outside the objective ended the episode, at the state in `cut_at`."""
        self.cut_at: Array = np.zeros((steps * self.bootstraps, paths, size), dtype)

    def record_state(self, walker: Walker, step: int, path: int) -> None:
        self.has_choice[step, path] = walker.has_choice()
        copy_into(self.observations[step, path], walker.observe())
        copy_into(self.actions[step, path], walker.action)
        copy_rows(self.masks[step, path], walker.mask)

    def record_move(self, walker: Walker, step: int, path: int, likelihood: float) -> None:
        copy_into(self.actions[step, path], walker.action)
        self.rewards[step, path], self.durations[step, path], ended, capped = walker.step()
        if self.bootstraps:
            self.cut[step, path] = capped
            if capped:
                copy_into(self.cut_at[step, path], walker.observe())
        if ended:
            walker.restart()
        self.likelihoods[step, path], self.ended[step, path] = likelihood, ended
        self.regenerates[step, path] = ended or walker.env.regenerates(walker.state)
        self.truncates[step, path] = walker.env.truncates(walker.state)
        if self.one_episode:
            self.lengths[path], self.running[path] = step + 1, not ended

    def begin(self, steps: int) -> None:
        self.lengths[:], self.running[:] = steps, True

    def counted(self) -> Array:
        """Which (step, path) places hold a transition, up to the longest path."""
        return np.asarray(np.arange(self.lengths.max())[:, None] < self.lengths)


def float_type(policy: Policy) -> type:
    return np.float64 if policy.tensor([]).dtype == torch.float64 else np.float32


def _roll(walker: Walker, actor: Actor, paths: Paths, batch: Batch, first: int, end: int, steps: int) -> None:
    """Paths take turns, so that writes are sequential and the processor can overlap their steps."""
    for step in range(steps + 1):
        moved = 0
        for path in range(first, end):
            if batch.one_episode and not batch.running[path]:
                continue
            walker.load(paths, path)
            batch.record_state(walker, step, path)
            if step < steps:
                likelihood = 1.0
                if batch.has_choice[step, path]:
                    actor.choose(walker)
                    likelihood = actor.likelihood(walker)
                batch.record_move(walker, step, path, likelihood)
                walker.store(paths, path)
                moved += 1
        if not moved:
            break


class CompiledRollout:
    """Fills a batch in one compiled loop a thread. The twin reads `parameters`."""

    def __init__(self, env: Env, policy: Policy, parameters: Array, paths: Paths, batch: Batch) -> None:
        self.batch = batch
        self._team = Team(
            lambda: bind_walker(_roll, env, actor_for(policy, parameters), paths, batch), len(paths.states)
        )

    def run(self, steps: int) -> Batch:
        work = self.batch.lengths.sum()
        self.batch.begin(steps)
        (self._team if work >= STEPS_WORTH_A_THREAD else self._team.alone)(steps)
        return self.batch


class _Decisions:
    """The policy's answer for each path's current state."""

    free_axes = 1

    def __init__(self, batch: Batch, greedy: bool) -> None:
        self.probs = np.zeros(batch.masks.shape[1:])
        self.greedy = greedy


def _advance(walker: Walker, paths: Paths, batch: Batch, decisions: _Decisions, step: int) -> None:
    """Take step number `step` on every path, and record the states reached. Step −1 only records."""
    for path in range(len(paths.states)):
        if not batch.running[path]:
            continue
        walker.load(paths, path)
        if step >= 0:
            copy_into(walker.action, batch.actions[step, path])
            likelihood = 1.0
            if batch.has_choice[step, path]:
                for head in range(len(walker.action)):
                    probs, mask = decisions.probs[path, head], batch.masks[step, path, head]
                    greedy = decisions.greedy
                    walker.action[head] = (
                        best_feasible(probs, mask) if greedy else draw(probs, mask, walker.policy_rng)
                    )
                likelihood = chance_of(walker.action, decisions.probs[path])
            batch.record_move(walker, step, path, likelihood)
            walker.store(paths, path)
        batch.record_state(walker, step + 1, path)


class Rollout:
    """Fills a batch. Torch gives the probabilities, and the paths' own streams draw from them."""

    def __init__(self, env: Env, policy: Policy, paths: Paths, batch: Batch, greedy: bool = False) -> None:
        self.policy, self.batch = policy, batch
        self.forward: Callable[[Tensor], Tensor] = policy
        """Logits for every path's observation. A caller may give each path parameters of its own."""
        decisions = _Decisions(batch, greedy)
        self._probs = torch.from_numpy(decisions.probs)
        self._advance = bind_walker(_advance, env, paths, batch, decisions)

    def run(self, steps: int) -> Batch:
        self.batch.begin(steps)
        return self.go_on(steps)

    @torch.no_grad()
    def go_on(self, steps: int) -> Batch:
        """Fill the batch again from its first row, with the paths that are still running."""
        batch, like = self.batch, self.policy.tensor([])
        observations, masks = torch.from_numpy(batch.observations), torch.from_numpy(batch.masks)
        self._advance(-1)
        for step in range(steps):
            if batch.one_episode and not batch.running.any():
                break
            if batch.has_choice[step].any():
                logits = self.forward(observations[step].to(like))
                self._probs.copy_(self.policy.normalise(logits, masks[step].to(like.device)).exp())
            self._advance(step)
        return batch
