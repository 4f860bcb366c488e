"""How many transitions a plan will take, worked out before any tree is grown."""

from collections.abc import Sequence

import numpy as np

from pgtrain.actions.counting import count_actions, nth_action
from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Purpose

PROBES = 200
HOPELESS = 1e100


class _Probes:
    free_axes = 1

    def __init__(self) -> None:
        self.widths = np.ones(PROBES)


def _descend(stepper: EnvStepper, paths: Paths, probes: _Probes) -> float:
    """Take one random step down each probe, and return the mean width of the level that it crosses."""
    total = 0.0
    for path in range(len(probes.widths)):
        stepper.load(paths, path)
        stepper.has_choice()
        actions = count_actions(stepper.mask)
        probes.widths[path] = min(probes.widths[path] * actions, HOPELESS)
        total += probes.widths[path]
        nth_action(stepper.mask, int(stepper.policy_rng.random() * min(actions, 2.0**52)), stepper.action)
        if stepper.move()[2] and stepper.episodic:
            probes.widths[path] = 0.0
        stepper.age[0] = -1
        stepper.store(paths, path)
    return total / len(probes.widths)


class WorkEstimate:
    """Knuth's estimate of a tree's size: the product of the branchings along random descents."""

    def __init__(self, mdps: Sequence[MDP]) -> None:
        self._paths, self._probes = simulator_of(mdps[0], PROBES, 0, Purpose.CALIBRATION), _Probes()
        self._first_counters = self._paths.counters.copy()
        bound = {mdp: mdp.bind(_descend, self._paths, self._probes) for mdp in set(mdps)}
        self._steps = [bound[mdp] for mdp in mdps]

    def by_horizon(self, state: Array) -> Array:
        """Transitions for one tree of each first action, at horizons 1, 2, …"""
        self._paths.states[:], self._paths.counters[:], self._paths.ages[:] = state, self._first_counters, -1
        self._probes.widths[:] = 1.0
        return np.cumsum([step() for step in self._steps])


def refusal(work: Array, trees: int, budget: int, capped: bool) -> InputError:
    fixes = [f"trees={fewer}"] if (fewer := int(budget / work[-1])) else []
    fixes += [f"horizon={shorter}"] if (shorter := int((trees * work <= budget).sum())) else []
    fixes += ["cap=100 if states recur"] if shorter and not capped else []
    return InputError(
        f"This plan needs about {trees * work[-1]:.2g} transitions, and budget is {budget:.2g}: "
        f"use {' or '.join(fixes) or 'fewer trees and a shorter horizon'}, or raise budget."
    )
