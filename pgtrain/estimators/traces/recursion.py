"""The four trace estimators of Marbach and Tsitsiklis. They are one recursion along one path:

    z ← decay(i) · z + ∇ log μ(u | i, θ)
    θ ← θ + γ (r − λ̃τ) z
    λ̃ ← λ̃ + ηγ (r − λ̃τ)

and differ in the decay into a state i:

    online        0 at a regeneration state, and 1 elsewhere
    regenerative  the same, and θ moves by each cycle's sum once the cycle ends
    discounted    α elsewhere
    truncated     0 anywhere in the set S* as well

Between two decisions z only shrinks and θ is not read. So the loop keeps, as scalars, the decay so far and
the multiples of z that are pending, and applies them when the policy is next needed. That is the same
recursion, with one pass over the parameters a decision in place of one a step.
"""

from typing import Any

import numpy as np

from pgtrain.compiler.arrays import fill
from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array
from pgtrain.estimators.traces.state import (
    CYCLES,
    REWARD,
    SQUARED_EXCESS,
    TIME,
    Accumulator,
    InLoopUpdate,
    TraceState,
)
from pgtrain.estimators.updates import harmonic
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.policy_actor import actor_for
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.stepper import EnvStepper

LONGEST_MEMORY = 30
"""In multiples of the memory asked for. It keeps α below 1 however often the system regenerates."""


class Decay:
    """With no `discount`, α is chosen as the run goes, so that a trace lasts `memory` steps on average.

    Regenerations count towards that. Where they are frequent enough, α is nearly 1 and the bias slight.
    """

    saved = ("discount", "regeneration_rate")

    def __init__(self, discount: float | None, resets: bool, truncates: bool, memory: float = 1.0) -> None:
        self.resets, self.truncates = resets, truncates
        self.memory = max(memory, 1.0) if discount is None else None
        self.discount = np.array([1 - 1 / max(memory, 1.0) if discount is None else discount], float)
        self.regeneration_rate = 0.0

    def observe(self, cycles: float, steps: int, steps_so_far: int) -> None:
        if self.memory and self.resets:
            weight, highest = min(4 * steps / steps_so_far, 1), 1 - 1 / (LONGEST_MEMORY * self.memory)
            self.regeneration_rate += weight * (cycles / steps - self.regeneration_rate)
            self.discount[0] = min(1 - 1 / self.memory + self.regeneration_rate, highest)

    def into(self, regenerates: Any, in_truncation_set: Any) -> Any:
        """Share of the trace z that survives into a state, or into each of an array of states."""
        dropped = (self.resets & regenerates) | (self.truncates & in_truncation_set)
        return self.discount[0] * (1 - dropped)


def run_window(
    stepper: EnvStepper,
    actor: Actor,
    paths: Paths,
    rule: Decay,
    traces: TraceState,
    sums: Accumulator,
    first_path: int,
    end_path: int,
    length: int,
    clock: int,
    first_average: float,
    eta: float,
    temperature: float,
) -> float:
    """Advance each path `length` steps from step number `clock`, and return the last λ̃.

    `temperature` adds an entropy bonus to the reward, as that multiple of −log μ.
    """
    average_reward = first_average
    for path in range(first_path, end_path):
        stepper.load(paths, path)
        fill(sums.direction[path], 0.0)
        rewards = time = squares = cycles = 0.0
        pending_gradient, pending_step, decay = 0.0, 0.0, 1.0
        for step in range(clock, clock + length):
            step_size = harmonic(sums.in_loop.first_step, sums.in_loop.half_life, step)
            if stepper.has_choice():
                sums.flush(traces, path, pending_gradient, pending_step, decay)
                pending_gradient, pending_step, decay = 0.0, 0.0, 1.0
                actor.choose(stepper)
                actor.add_score(stepper, traces.trace[path])
                if temperature > 0.0:
                    pending_gradient = -temperature * actor.log_prob(stepper.action)
                    pending_step = step_size * pending_gradient
            reward, duration, ended = stepper.move()

            excess = reward - average_reward * duration
            pending_gradient += excess * decay
            pending_step += step_size * excess * decay
            average_reward += eta * step_size * excess

            regenerates = ended or stepper.env.regenerates(stepper.state)
            decay *= rule.into(regenerates, stepper.env.truncates(stepper.state))
            if traces.per_cycle and regenerates:
                sums.flush(traces, path, pending_gradient, pending_step, decay)
                pending_gradient, pending_step, decay = 0.0, 0.0, 1.0
                sums.add(path, traces.open_cycle[path], 1.0, step_size)
                fill(traces.open_cycle[path], 0.0)
            rewards, time = rewards + reward, time + duration
            squares, cycles = squares + excess * excess, cycles + regenerates
        sums.flush(traces, path, pending_gradient, pending_step, decay)
        totals = traces.totals[path]
        totals[REWARD], totals[TIME], totals[SQUARED_EXCESS], totals[CYCLES] = rewards, time, squares, cycles
        stepper.store(paths, path)
    return average_reward


class CompiledTraces:
    def __init__(
        self, mdp: MDP, policy: Policy, paths: Paths, decay: Decay, traces: TraceState, in_loop: InLoopUpdate
    ) -> None:
        self._sums = Accumulator(len(paths.states), in_loop)
        shared = paths, decay, traces, self._sums
        self._kernels = KernelPool(
            lambda: mdp.bind(run_window, actor_for(policy, in_loop.parameters), *shared),
            len(paths.states),
        )

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        """The window's direction, summed over paths, and λ̃ after it."""
        average_reward = self._kernels(length, clock, average_reward, eta, temperature)[0]
        return self._sums.direction.sum(axis=0), average_reward
