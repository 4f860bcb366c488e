"""The rollout of a policy that has a compiled copy. On a compiled model it is fused into one loop."""

from collections.abc import Callable

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.kernels import bind
from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array, Rule, scratch
from pgtrain.policies.compiling import batched_form_of
from pgtrain.policies.policy import Policy
from pgtrain.rollout.policy_actor import actor_on
from pgtrain.rollout.turns import Rollout
from pgtrain.simulators.env_simulator import ONLY_OBSERVE, step_paths
from pgtrain.simulators.paths import POLICY, Paths
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Stream
from pgtrain.simulators.trajectory import Trajectory


class _BatchedActor:
    """Paths that have a choice wait for one pass of the network."""

    def __init__(self, policy: Policy, parameters: Array, greedy: bool) -> None:
        rows, self.log_probs = policy.batch_rows, scratch(policy.spaces.heads)
        self.network, self.actor = batched_form_of(policy, parameters, rows), actor_on(Rule(), policy)
        self.waiting, self.rng, self.greedy = scratch(rows, np.int64), Stream(), greedy

    def act(self, paths: Paths, trajectory: Trajectory, first: int, end: int, step: int) -> None:
        count = 0
        for path in range(first, end):
            trajectory.log_probs[step, path] = 0.0
            if trajectory.has_choice[step, path] and trajectory.running[path]:
                self.network.put(count, trajectory.observations[step, path])
                self.waiting[count] = path
                count += 1
            if count == len(self.waiting) or (count and path == end - 1):
                self.decide(paths, trajectory, step, count)
                count = 0

    def decide(self, paths: Paths, trajectory: Trajectory, step: int, count: int) -> None:
        self.network.forward(count)
        for row in range(count):
            path = self.waiting[row]
            action = trajectory.actions[step, path]
            self.network.get(row, self.actor.logits)
            if self.greedy:
                self.actor.mode(trajectory.masks[step, path], action)
            else:
                self.rng.seek(paths.counters[path, POLICY])
                self.actor.sample(trajectory.masks[step, path], self.rng, action)
                paths.counters[path, POLICY] = self.rng.counter[0]
                self.actor.write_log_probs(action, self.log_probs)
                trajectory.log_probs[step, path] = self.log_probs.sum()
                if trajectory.by_entity:
                    copy_into(trajectory.head_log_probs[step, path], self.log_probs)


def _act(actor: _BatchedActor, paths: Paths, trajectory: Trajectory, step: int) -> None:
    actor.network.prepare()
    actor.act(paths, trajectory, 0, len(trajectory.running), step)


def _roll(
    stepper: EnvStepper,
    actor: _BatchedActor,
    paths: Paths,
    trajectory: Trajectory,
    first: int,
    end: int,
    steps: int,
) -> None:
    actor.network.prepare()
    for step in range(ONLY_OBSERVE, steps):
        actor.act(paths, trajectory, first, first if step == ONLY_OBSERVE else end, step)
        if not step_paths(stepper, paths, trajectory, first, end, step):
            break


class FusedRollout(Rollout):
    """Each thread takes a share of the paths through all the steps, without returning to Python."""

    def __init__(
        self, simulator: Simulator, trajectory: Trajectory, actor: Callable[[], _BatchedActor]
    ) -> None:
        self.simulator, self.trajectory = simulator, trajectory
        self._kernels = KernelPool(
            lambda: simulator.mdp.bind(_roll, actor(), simulator, trajectory), len(simulator.states)
        )

    def run(self, steps: int, running: Array | bool = True) -> Trajectory:
        work = self.trajectory.lengths.sum()
        self.trajectory.begin(steps, running)
        self._kernels.share(work * max(self.simulator.mdp.spaces.entities, 1), steps)
        return self.trajectory


def compiled_rollout(
    policy: Policy, parameters: Array, simulator: Simulator, trajectory: Trajectory, greedy: bool = False
) -> Rollout:
    """The policy's compiled copy reads `parameters`."""

    def actor() -> _BatchedActor:
        return _BatchedActor(policy, parameters, greedy)

    if simulator.mdp.compiles:
        return FusedRollout(simulator, trajectory, actor)
    return Rollout(simulator, trajectory, bind(_act, actor(), simulator, trajectory))
