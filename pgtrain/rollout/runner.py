"""Follow a policy or a heuristic without learning, and add up what it earns.

A segment is some number of steps of a continuing system, or one episode. What only a policy needs is imported
when one is met, so that a rule is followed without torch.
"""

from typing import TYPE_CHECKING, cast

import numpy as np

from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array, Rule
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.rule_actor import RuleActor
from pgtrain.rollout.rules import actor_by
from pgtrain.rollout.turns import Rollout
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trajectory import Trajectory

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy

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


def segments_by(rollout: Rollout, outcomes: Outcomes, most: int) -> None:
    """The same for all paths in step, through a trajectory that is filled as often as needed."""
    outcomes.rewards[:] = outcomes.durations[:] = outcomes.steps[:] = 0
    running = ~outcomes.resting
    for done in range(0, most, room := len(rollout.trajectory.rewards)):
        trajectory = rollout.run(min(room, most - done), running)
        counted, running = trajectory.counted(), trajectory.running
        weights = rollout.simulator.mdp.objective.discount ** np.arange(done, done + len(counted))
        outcomes.rewards += weights @ np.where(counted, trajectory.rewards[: len(counted)], 0.0)
        outcomes.durations += trajectory.durations[: len(counted)].sum(axis=0, where=counted)
        outcomes.steps += trajectory.lengths
        if not running.any():
            break


def rollout_steps(mdp: MDP) -> int:
    return min(mdp.thinned(ROLLOUT_STEPS, 8), mdp.objective.longest_episode or ROLLOUT_STEPS)


def _rollout_of(policy: "Policy | Rule", simulator: Simulator, greedy: bool) -> Rollout:
    mdp = simulator.mdp
    if isinstance(policy, Rule):
        trajectory = Trajectory(
            mdp, rollout_steps(mdp), len(simulator.states), one_episode=mdp.objective.episodic
        )
        return Rollout(simulator, trajectory, RuleActor(policy, simulator, trajectory))
    from pgtrain.policies.compiling import can_compile, flat_parameters
    from pgtrain.rollout.compiled import compiled_rollout
    from pgtrain.rollout.rollout import torch_rollout, trajectory_for

    if mdp.external and can_compile(policy):
        trajectory = trajectory_for(policy, simulator, rollout_steps(mdp), one_episode=mdp.objective.episodic)
        return compiled_rollout(policy, flat_parameters(policy), simulator, trajectory, greedy)
    return torch_rollout(policy, simulator, rollout_steps(mdp), greedy, one_episode=mdp.objective.episodic)


def runs_path_by_path(mdp: MDP, policy: "Policy | Rule") -> bool:
    """Whether one loop can hold both the model and the policy. It then records nothing, and is far faster."""
    is_stepped = mdp.can_branch and not mdp.batch
    if isinstance(policy, Rule):
        return is_stepped
    from pgtrain.policies.compiling import can_compile

    return is_stepped and mdp.compiles and can_compile(policy)


class PolicyRunner:
    """Runs segments under one policy or rule."""

    def __init__(self, policy: "Policy | Rule", simulator: Simulator, greedy: bool = False) -> None:
        mdp, self._outcomes = simulator.mdp, Outcomes(len(simulator.states))
        self._episodic, self._can_branch, self.simulator = mdp.objective.episodic, mdp.can_branch, simulator
        self._first_counters = simulator.counters.copy()
        self._rollout = None if runs_path_by_path(mdp, policy) else _rollout_of(policy, simulator, greedy)

        def actor() -> Actor:
            if isinstance(policy, Rule):
                return cast(Actor, actor_by(policy, mdp))
            from pgtrain.rollout.policy_actor import actor_for

            return actor_for(policy, greedy=int(greedy))

        if not self._rollout:
            self._kernels = KernelPool(
                lambda: mdp.bind(_run_segments, actor(), simulator, self._outcomes, synchronised=True),
                len(simulator.states),
            )

    def run(self, most: int) -> Outcomes:
        """One segment of at most this many steps on every path. The next call overwrites the outcomes."""
        if self._rollout:
            segments_by(self._rollout, self._outcomes, most)
        elif self._episodic:
            self._kernels(most, False)
        else:
            self._run_in_slices(most)
        return self._outcomes

    def seek(self, number: int) -> None:
        """Move every path's random numbers to the stretch with this number."""
        self.simulator.counters[:] = self._first_counters + number * DRAWS_AN_EPISODE

    def run_anew(self, number: int, most: int) -> Outcomes:
        """A segment from a fresh start, whose random numbers depend on `number` and on no earlier one."""
        if self._episodic and not self._can_branch:  # Its streams give only each episode's seed.
            self.simulator.reset(np.flatnonzero(self.simulator.ages))
            return self.run(most)
        self.seek(number)
        if self._rollout or not self._episodic:
            self.simulator.reset()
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
