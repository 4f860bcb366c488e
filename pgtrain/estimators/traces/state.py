"""What the recursion reads and writes: each path's trace, and the sums that move θ."""

import numpy as np

from pgtrain.env import Array

REWARD, TIME, SQUARED_EXCESS, CYCLES = range(4)
NEGLIGIBLE = 1e-25


class TraceState:
    """What each path carries from one window to the next, and what it reports of the last."""

    free_axes = 1
    saved = ("trace", "open_cycle")

    def __init__(self, paths: int, parameters: Array, per_cycle: bool) -> None:
        self.per_cycle = per_cycle
        self.trace = np.zeros((paths, len(parameters)), parameters.dtype)
        """z, already decayed into the path's current state."""
        self.open_cycle = np.zeros((paths if per_cycle else 0, len(parameters)), parameters.dtype)
        """Σ (r − λ̃τ) z over the unfinished cycle."""
        self.totals = np.zeros((paths, 4))

    def forget(self, paths: Array) -> None:
        self.trace[paths] = 0.0
        if self.per_cycle:
            self.open_cycle[paths] = 0.0


class InLoopUpdate:
    """θ, and how it moves inside the loop: by γₖ times a gain for each parameter."""

    def __init__(self, parameters: Array, in_place: bool, first_step: float, half_life: float) -> None:
        self.parameters = parameters
        self.gains = np.ones_like(parameters)
        self.in_place, self.first_step, self.half_life = in_place, float(first_step), float(half_life)


class Accumulator:
    """Where the sums go: into each path's direction and, if `in_place`, straight into θ as well."""

    free_axes = 1

    def __init__(self, paths: int, in_loop: InLoopUpdate) -> None:
        self.in_loop = in_loop
        self.direction = np.zeros((paths, len(in_loop.parameters)), in_loop.parameters.dtype)

    def add(self, path: int, vector: Array, weight: float, step: float) -> None:
        add_multiple(self.direction[path], vector, weight)
        if self.in_loop.in_place:
            parameters, gains = self.in_loop.parameters, self.in_loop.gains
            amount = parameters.dtype.type(step)
            for index in range(len(parameters)):
                parameters[index] += amount * gains[index] * vector[index]

    def flush(
        self, traces: TraceState, path: int, pending_gradient: float, pending_step: float, decay: float
    ) -> None:
        trace = traces.trace[path]
        if traces.per_cycle:
            add_multiple(traces.open_cycle[path], trace, pending_gradient)
        else:
            self.add(path, trace, pending_gradient, pending_step)
        share = trace.dtype.type(decay)
        for index in range(len(trace)):  # Denormal numbers would slow every later step.
            trace[index] = share * trace[index] * (abs(trace[index]) > trace.dtype.type(NEGLIGIBLE))


def add_multiple(target: Array, vector: Array, factor: float) -> None:
    amount = target.dtype.type(factor)
    for index in range(len(target)):
        target[index] += amount * vector[index]
