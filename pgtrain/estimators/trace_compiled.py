"""The trace recursion, step by step, in one compiled loop.

Between two decisions z only shrinks and θ is not read. So the loop keeps, as scalars, the decay so far and
the multiple of z that is owed, and settles both when the policy is next needed. That is the same recursion,
with one pass over the parameters a decision in place of one a step.
"""

import math

import numpy as np

from pgtrain.env import Array, Env
from pgtrain.estimators.trace_state import CYCLES, REWARD, SQUARED_EXCESS, TIME, Carry, Decay
from pgtrain.estimators.updates import harmonic
from pgtrain.policy import Policy
from pgtrain.simulation.actor import Actor, actor_for
from pgtrain.simulation.paths import Paths, Walker, bind_walker, fill
from pgtrain.simulation.threads import Team

NEGLIGIBLE = 1e-25


class Ascent:
    """Where the sums go: into each path's direction and, if `in_place`, straight into θ as well."""

    free_axes = 1

    def __init__(self, paths: int, moving: "Moving") -> None:
        self.moving = moving
        self.direction = np.zeros((paths, len(moving.parameters)), moving.parameters.dtype)

    def add(self, path: int, vector: Array, credit: float, movement: float) -> None:
        add_multiple(self.direction[path], vector, credit)
        if self.moving.in_place:
            parameters, gains = self.moving.parameters, self.moving.gains
            amount = parameters.dtype.type(movement)
            for index in range(len(parameters)):
                parameters[index] += amount * gains[index] * vector[index]

    def settle(self, carry: Carry, path: int, credit: float, movement: float, fade: float) -> None:
        trace = carry.trace[path]
        if carry.per_cycle:
            add_multiple(carry.open_cycle[path], trace, credit)
        else:
            self.add(path, trace, credit, movement)
        share = trace.dtype.type(fade)
        for index in range(len(trace)):  # Denormal numbers would slow every later step.
            trace[index] = share * trace[index] * (abs(trace[index]) > trace.dtype.type(NEGLIGIBLE))


class Moving:
    """θ, and how it moves inside the loop: by γₖ times a gain for each parameter."""

    def __init__(self, parameters: Array, in_place: bool, first_step: float, half_life: float) -> None:
        self.parameters = parameters
        self.gains = np.ones_like(parameters)
        self.in_place, self.first_step, self.half_life = in_place, float(first_step), float(half_life)


def add_multiple(target: Array, vector: Array, factor: float) -> None:
    amount = target.dtype.type(factor)
    for index in range(len(target)):
        target[index] += amount * vector[index]


def run_window(
    walker: Walker,
    actor: Actor,
    paths: Paths,
    decay: Decay,
    carry: Carry,
    ascent: Ascent,
    first_path: int,
    end_path: int,
    length: int,
    clock: int,
    first_average: float,
    eta: float,
    temperature: float,
) -> float:
    """Advance each path `length` steps from step number `clock`. Returns the last λ̃."""
    average_reward = first_average
    for path in range(first_path, end_path):
        walker.load(paths, path)
        fill(ascent.direction[path], 0.0)
        rewards = time = squares = cycles = 0.0
        credit, movement, fade = 0.0, 0.0, 1.0
        for step in range(clock, clock + length):
            step_size = harmonic(ascent.moving.first_step, ascent.moving.half_life, step)
            if walker.has_choice():
                ascent.settle(carry, path, credit, movement, fade)
                credit, movement, fade = 0.0, 0.0, 1.0
                actor.choose(walker)
                actor.add_score(walker, carry.trace[path])
                if temperature > 0.0:
                    credit = -temperature * math.log(actor.likelihood(walker))
                    movement = step_size * credit
            reward, duration, ended = walker.move()

            excess = reward - average_reward * duration
            credit += excess * fade
            movement += step_size * excess * fade
            average_reward += eta * step_size * excess

            regenerates = ended or walker.env.regenerates(walker.state)
            fade *= decay.into(regenerates, walker.env.truncates(walker.state))
            if carry.per_cycle and regenerates:
                ascent.settle(carry, path, credit, movement, fade)
                credit, movement, fade = 0.0, 0.0, 1.0
                ascent.add(path, carry.open_cycle[path], 1.0, step_size)
                fill(carry.open_cycle[path], 0.0)
            rewards, time = rewards + reward, time + duration
            squares, cycles = squares + excess * excess, cycles + regenerates
        ascent.settle(carry, path, credit, movement, fade)
        totals = carry.totals[path]
        totals[REWARD], totals[TIME], totals[SQUARED_EXCESS], totals[CYCLES] = rewards, time, squares, cycles
        walker.store(paths, path)
    return average_reward


class CompiledTraces:
    def __init__(
        self, env: Env, policy: Policy, paths: Paths, decay: Decay, carry: Carry, moving: Moving
    ) -> None:
        self._ascent = Ascent(len(paths.states), moving)
        shared = paths, decay, carry, self._ascent
        self._team = Team(
            lambda: bind_walker(run_window, env, actor_for(policy, moving.parameters), *shared),
            len(paths.states),
        )

    def run(
        self, length: int, clock: int, average_reward: float, eta: float, temperature: float
    ) -> tuple[Array, float]:
        """The window's direction, summed over paths, and λ̃ after it."""
        average_reward = self._team(length, clock, average_reward, eta, temperature)[0]
        return self._ascent.direction.sum(axis=0), average_reward
