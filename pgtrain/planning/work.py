"""How many transitions a plan will take, worked out before any tree is grown."""

from collections.abc import Sequence

import numpy as np

from pgtrain.checks import InputError
from pgtrain.env import Array, Env
from pgtrain.simulation.actions import count_actions, nth_action
from pgtrain.simulation.paths import Paths, Walker, bind_walker
from pgtrain.simulation.streams import Purpose

PROBES = 200
HOPELESS = 1e100


class _Probes:
    free_axes = 1

    def __init__(self) -> None:
        self.widths = np.ones(PROBES)


def _descend(walker: Walker, paths: Paths, probes: _Probes) -> float:
    """Take one random step down each probe, and return the mean width of the level that it crosses."""
    total = 0.0
    for path in range(len(probes.widths)):
        walker.load(paths, path)
        walker.has_choice()
        actions = count_actions(walker.mask)
        probes.widths[path] = min(probes.widths[path] * actions, HOPELESS)
        total += probes.widths[path]
        nth_action(walker.mask, int(walker.policy_rng.random() * min(actions, 2.0**52)), walker.action)
        if walker.move()[2] and walker.episodic:
            probes.widths[path] = 0.0
        walker.age[0] = -1
        walker.store(paths, path)
    return total / len(probes.widths)


class WorkEstimate:
    """Knuth's estimate of a tree's size: the product of the branchings along random descents."""

    def __init__(self, envs: Sequence[Env]) -> None:
        self._paths, self._probes = Paths(envs[0], PROBES, 0, Purpose.CALIBRATION), _Probes()
        self._first_counters = self._paths.counters.copy()
        kernels = {id(env): env for env in envs}
        bound = {key: bind_walker(_descend, env, self._paths, self._probes) for key, env in kernels.items()}
        self._steps = [bound[id(env)] for env in envs]

    def by_horizon(self, state: Array) -> Array:
        """Transitions for one tree of each first action, at horizons 1, 2, …"""
        self._paths.states[:], self._paths.counters[:], self._paths.ages[:] = state, self._first_counters, -1
        self._probes.widths[:] = 1.0
        return np.cumsum([step() for step in self._steps])


def refusal(work: Array, trees: int, budget: int, capped: bool) -> InputError:
    mends = [f"trees={fewer}"] if (fewer := int(budget / work[-1])) else []
    mends += [f"horizon={shorter}"] if (shorter := int((trees * work <= budget).sum())) else []
    mends += ["cap=100 if states recur"] if shorter and not capped else []
    return InputError(
        f"This plan needs about {trees * work[-1]:.2g} transitions, and budget is {budget:.2g}: "
        f"use {' or '.join(mends) or 'fewer trees and a shorter horizon'}, or raise budget."
    )
