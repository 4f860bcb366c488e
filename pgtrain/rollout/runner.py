"""Follow a policy or a heuristic without learning, and add up what it earns.

A segment is some number of steps of a continuing system, or one episode.
"""

import numpy as np

from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array, Rule
from pgtrain.policies.compiling import flat_parameters
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor, actor_for, can_compile
from pgtrain.rollout.bridged import RuleRollout
from pgtrain.rollout.rollout import Rollout, TwinRollout
from pgtrain.rollout.rules import actor_by
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.stepper import EnvStepper, bind_stepper
from pgtrain.simulators.trajectory import Trajectory, float_type

ROLLOUT_STEPS = 256
SLICE_STEPS = 200_000
DRAWS_AN_EPISODE = 2**32


class Outcomes:
    """Each path's last segment. An episode's reward is its discounted return."""

    free_axes = 1

    def __init__(self, paths: int) -> None:
        self.rewards, self.durations = np.zeros(paths), np.zeros(paths)
        self.steps = np.zeros(paths, np.int64)
        self.resting = np.zeros(paths, np.bool_)
        """The paths that sit the next segment out."""


def run_segment(
    stepper: EnvStepper, actor: Actor, paths: Paths, outcomes: Outcomes, path: int, most: int
) -> None:
    stepper.load(paths, path)
    rewards, time, weight, steps = 0.0, 0.0, 1.0, 0
    while steps < most:
        if stepper.has_choice():
            actor.choose(stepper)
        reward, duration, ended = stepper.move()
        rewards, time, steps = rewards + weight * reward, time + duration, steps + 1
        if stepper.episodic:
            weight *= stepper.discount
            if ended:
                break
    outcomes.rewards[path], outcomes.durations[path], outcomes.steps[path] = rewards, time, steps
    stepper.store(paths, path)


def _run_segments(
    stepper: EnvStepper,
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
            stepper.load(paths, path)
            stepper.restart()
            stepper.store(paths, path)
        run_segment(stepper, actor, paths, outcomes, path, 0 if outcomes.resting[path] else most)


def segment_batch(mdp: MDP, policy: Policy | Rule, paths: Paths) -> Trajectory:
    kind = float_type(policy) if isinstance(policy, Policy) else np.float32
    return Trajectory(mdp, ROLLOUT_STEPS, len(paths.states), kind, one_episode=mdp.episodic)


class BatchedSegments:
    """Segments of all paths in step, through a batch that is refilled as often as needed."""

    def __init__(self, mdp: MDP, rollout: Rollout | TwinRollout | RuleRollout) -> None:
        self.rollout, self._discount = rollout, mdp.discount

    def run(self, outcomes: Outcomes, most: int) -> None:
        batch = self.rollout.batch
        outcomes.rewards[:] = outcomes.durations[:] = outcomes.steps[:] = 0
        batch.running[:] = ~outcomes.resting
        for done in range(0, most, ROLLOUT_STEPS):
            length = min(ROLLOUT_STEPS, most - done)
            batch.lengths[:] = length * batch.running
            counted = self.rollout.refill(length).counted()
            weights = self._discount ** np.arange(done, done + len(counted))
            outcomes.rewards += weights @ np.where(counted, batch.rewards[: len(counted)], 0.0)
            outcomes.durations += batch.durations[: len(counted)].sum(axis=0, where=counted)
            outcomes.steps += batch.lengths
            if not batch.running.any():
                break


def _rollout_for(
    mdp: MDP, policy: Policy | Rule, paths: Paths, greedy: bool
) -> Rollout | TwinRollout | RuleRollout:
    batch = segment_batch(mdp, policy, paths)
    if isinstance(policy, Rule):
        return RuleRollout(mdp, policy, paths, batch)
    if mdp.bridge and can_compile(policy):
        return TwinRollout(mdp, policy, flat_parameters(policy), paths, batch, greedy)
    return Rollout(mdp, policy, paths, batch, greedy)


class PolicyRunner:
    """Runs segments under one policy: by its twin where there is one, and through torch otherwise."""

    def __init__(self, mdp: MDP, policy: Policy | Rule, paths: Paths, greedy: bool = False) -> None:
        self._outcomes = Outcomes(len(paths.states))
        self._batched, self._episodic, self.paths = None, mdp.episodic, paths
        self._first_counters, self._can_branch = paths.counters.copy(), mdp.can_branch
        if mdp.bridge or (isinstance(policy, Policy) and not (can_compile(policy) and mdp.compiles)):
            self._batched = BatchedSegments(mdp, _rollout_for(mdp, policy, paths, greedy))
            return

        def actor() -> Actor:
            return (
                actor_by(policy, mdp) if isinstance(policy, Rule) else actor_for(policy, greedy=int(greedy))
            )

        self._kernels = KernelPool(
            lambda: bind_stepper(_run_segments, mdp, actor(), paths, self._outcomes, synchronised=True),
            len(paths.states),
        )

    def run(self, most: int) -> Outcomes:
        """One segment of at most this many steps on every path. The next call overwrites the outcomes."""
        if self._batched:
            self._batched.run(self._outcomes, most)
        elif self._episodic:
            self._kernels(most, False)
        else:
            self._run_in_slices(most)
        return self._outcomes

    def seek(self, number: int) -> None:
        """Move every path's random numbers to the stretch with this number."""
        self.paths.counters[:] = self._first_counters + number * DRAWS_AN_EPISODE

    def run_anew(self, number: int, most: int) -> Outcomes:
        """A segment from a fresh start, whose random numbers depend on `number` and on no earlier one."""
        if self._episodic and not self._can_branch:  # Its streams give only each episode's seed.
            self.paths.restart(np.flatnonzero(self.paths.ages))
            return self.run(most)
        self.seek(number)
        if self._batched or not self._episodic:
            self.paths.restart()
            return self.run(most)
        self._kernels(most, True)
        return self._outcomes

    def run_only(self, chosen: Array, most: int) -> Outcomes:
        """Go on with the episodes of the paths that are true in `chosen`."""
        self._outcomes.resting[:] = ~chosen
        self.run(most)
        self._outcomes.resting[:] = False
        return self._outcomes

    def _run_in_slices(self, most: int) -> None:
        """A signal waits for a compiled call to return, so none may be long."""
        outcomes, length = self._outcomes, max(SLICE_STEPS // len(self._outcomes.steps), 1)
        totals = np.zeros((2, len(outcomes.steps)))
        for done in range(0, most, length):
            self._kernels(min(length, most - done), False)
            totals += outcomes.rewards, outcomes.durations
        outcomes.rewards[:], outcomes.durations[:], outcomes.steps[:] = *totals, most
