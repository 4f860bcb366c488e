"""Record many paths in step: under a policy's twin, or under any torch module."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.compiler.kernels import bind
from pgtrain.compiler.threads import KernelPool, on_a_cache_line
from pgtrain.env import Array, Rule, scratch
from pgtrain.policies.compiled import BLOCK_ROWS, BatchedCompiledPolicy
from pgtrain.policies.compiling import batched_form_of
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor, actor_on, best_feasible, draw, log_chance_of
from pgtrain.rollout.bridged import BridgedSteps
from pgtrain.rollout.real_actor import draw_real, log_density_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.stepper import EnvStepper, bind_stepper
from pgtrain.simulators.trajectory import Trajectory


class _Decisions:
    """The policy's answer for each path's current state."""

    free_axes = 1

    def __init__(self, batch: Trajectory, greedy: bool) -> None:
        self.probs = on_a_cache_line(np.zeros(batch.masks.shape[1:]))
        self.greedy = greedy

    def choose(self, stepper: EnvStepper, mask: Array, path: int) -> float:
        """Fill the stepper's action, and return the logarithm of its chance."""
        probs = self.probs[path]
        for head in range(len(probs)):
            if self.greedy:
                stepper.action[head] = best_feasible(probs[head], mask[head])
            else:
                stepper.action[head] = draw(probs[head], mask[head], stepper.policy_rng)
        return log_chance_of(stepper.action, probs)


class _RealDecisions:
    """The same for real numbers: `probs` holds each head's mean and deviation."""

    free_axes = 1

    def __init__(self, batch: Trajectory, greedy: bool) -> None:
        self.probs = on_a_cache_line(np.zeros((*batch.actions.shape[1:], 2)))
        self.greedy = greedy

    def choose(self, stepper: EnvStepper, mask: Array, path: int) -> float:
        draw_real(stepper, self.probs[path], self.greedy)
        return log_density_of(stepper.action, self.probs[path])


def _decisions_for(mdp: MDP, batch: Trajectory, greedy: bool) -> _Decisions | _RealDecisions:
    return (_RealDecisions if mdp.continuous else _Decisions)(batch, greedy)


def _advance(
    stepper: EnvStepper,
    paths: Paths,
    batch: Trajectory,
    decisions: _Decisions,
    first: int,
    end: int,
    step: int,
) -> int:
    """Take step number `step` on these paths, and record the states reached. Step −1 only records.

    Returns the number of paths that were running.
    """
    running = 0
    for path in range(first, end):
        if batch.one_episode and not batch.running[path]:
            continue
        stepper.load(paths, path)
        if step >= 0:
            copy_into(stepper.action, batch.actions[step, path])
            log_likelihood = 0.0
            if batch.has_choice[step, path]:
                log_likelihood = decisions.choose(stepper, batch.masks[step, path], path)
            batch.record_move(stepper, step, path, log_likelihood)
            stepper.store(paths, path)
        batch.record_state(stepper, step + 1, path)
        running += 1
    return running


class _Group:
    """Paths that wait for one pass of the policy."""

    def __init__(self, block: BatchedCompiledPolicy) -> None:
        self.block, self.paths = block, scratch(BLOCK_ROWS, np.int64)

    def decide(self, actor: Actor, batch: Trajectory, decisions: _Decisions, step: int, count: int) -> None:
        self.block.forward(count)
        for row in range(count):
            self.block.get(row, actor.logits)
            actor.normalise_all(batch.masks[step, self.paths[row]])
            copy_rows(decisions.probs[self.paths[row]], actor.probs)


def _decide(
    actor: Actor, group: _Group, batch: Trajectory, decisions: _Decisions, first: int, end: int, step: int
) -> None:
    """Work out the policy's answer for those of these paths that have a choice."""
    waiting = 0
    for path in range(first, end):
        if batch.has_choice[step, path] and batch.running[path]:
            group.block.put(waiting, batch.observations[step, path])
            group.paths[waiting] = path
            waiting += 1
        if waiting == BLOCK_ROWS or (waiting and path == end - 1):
            group.decide(actor, batch, decisions, step, waiting)
            waiting = 0


def _answer(actor: Actor, group: _Group, batch: Trajectory, decisions: _Decisions, step: int) -> None:
    if step == 0:
        group.block.prepare()
    _decide(actor, group, batch, decisions, 0, len(batch.running), step)


def _roll(
    stepper: EnvStepper,
    actor: Actor,
    group: _Group,
    paths: Paths,
    batch: Trajectory,
    decisions: _Decisions,
    first: int,
    end: int,
    steps: int,
) -> None:
    group.block.prepare()
    for step in range(-1, steps):
        _decide(actor, group, batch, decisions, first, end if step >= 0 else first, step)
        if not _advance(stepper, paths, batch, decisions, first, end, step):
            break


class CompiledRollout:
    """Fills a batch in one compiled loop a thread. The twin reads `parameters`."""

    def __init__(self, mdp: MDP, policy: Policy, parameters: Array, paths: Paths, batch: Trajectory) -> None:
        self.batch, decisions = batch, _decisions_for(mdp, batch, greedy=False)

        def kernel() -> Callable[..., None]:
            group = _Group(batched_form_of(policy, parameters, BLOCK_ROWS))
            return bind_stepper(_roll, mdp, actor_on(Rule(), policy), group, paths, batch, decisions)

        self._kernels = KernelPool(kernel, len(paths.states))

    def run(self, steps: int) -> Trajectory:
        work = self.batch.lengths.sum()
        self.batch.begin(steps)
        self._kernels.share(work, steps)
        return self.batch


class TwinRollout:
    """Fills a batch from another simulator. A twin, which reads `parameters`, gives the probabilities."""

    def __init__(
        self,
        mdp: MDP,
        policy: Policy,
        parameters: Array,
        paths: Paths,
        batch: Trajectory,
        greedy: bool = False,
    ) -> None:
        self.batch, decisions = batch, _decisions_for(mdp, batch, greedy=False)
        group = _Group(batched_form_of(policy, parameters, BLOCK_ROWS))
        self._answer = bind(_answer, actor_on(Rule(), policy), group, batch, decisions)
        self._advance = partial(BridgedSteps(mdp, paths, batch).advance, decisions.probs, greedy)

    def run(self, steps: int) -> Trajectory:
        self.batch.begin(steps)
        return self.refill(steps)

    def refill(self, steps: int) -> Trajectory:
        self._advance(-1)
        for step in range(steps):
            if not self.batch.running.any():
                break
            self._answer(step)
            self._advance(step)
        return self.batch


class Rollout:
    """Fills a batch. Torch gives the probabilities, and the paths' own streams draw from them."""

    def __init__(
        self, mdp: MDP, policy: Policy, paths: Paths, batch: Trajectory, greedy: bool = False
    ) -> None:
        self.policy, self.batch, self._ages = policy, batch, paths.ages
        self.forward: Callable[[Tensor], Tensor] = policy
        """Logits for every path's observation. A caller may give each path parameters of its own."""
        decisions = _decisions_for(mdp, batch, greedy)
        self._probs = torch.from_numpy(decisions.probs)
        self._advance: Callable[[int], object]
        if mdp.bridge:
            self._advance = partial(BridgedSteps(mdp, paths, batch).advance, decisions.probs, greedy)
        else:
            self._advance = partial(
                bind_stepper(_advance, mdp, paths, batch, decisions), 0, len(paths.states)
            )

    def run(self, steps: int) -> Trajectory:
        self.batch.begin(steps)
        return self.refill(steps)

    @torch.no_grad()
    def refill(self, steps: int) -> Trajectory:
        """Fill the batch again from its first row, with the paths that are still running."""
        batch, like = self.batch, self.policy.tensor([])
        observations, masks = torch.from_numpy(batch.observations), torch.from_numpy(batch.masks)
        present = self.policy.step
        self._advance(-1)
        for step in range(steps):
            if batch.one_episode and not batch.running.any():
                break
            if batch.has_choice[step].any():
                if self.policy.periods > 1:  # Its paths are whole episodes, begun together.
                    self.policy.step = int(self._ages[batch.running].max())
                logits = self.forward(observations[step].to(like))
                self._probs.copy_(self.policy.distribution(logits, masks[step].to(like.device)))
            self._advance(step)
        self.policy.step = present
        return batch
