"""The long-run reward per unit time, from paths that are warmed up, and a check that they have settled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array, Rule
from pgtrain.evaluation.allowance import Room
from pgtrain.evaluation.intervals import Estimate, linearised_ratios, mean_of
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.runner import PolicyRunner, runs_path_by_path
from pgtrain.rollout.stability import find_runaway
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.simulator import Simulator

WARM_UP_IN_MIXING_TIMES = 20
LEAST_WARM_UP = 0.25
"""The share of that below which a figure is not taken to have settled."""
LONGEST_WARM_UP = 500_000
"""It is thinned twice over, since a wide model both costs more and mixes more slowly."""
LASTING_DIFFERENCE = 4
"""The variance between paths, over that between the halves of a path, which chance reaches once in 10,000."""
MOST_DOUBLINGS, MOST_STARTS = 3, 2000
FEW_PATHS = 16
LONG_PATH, BATCHES = 4, 32
"""The length of a path that looks for seasons, in times the steps of all the others, and its batches."""


@dataclass(frozen=True)
class ShortPaths:
    estimate: Estimate
    have_a_clock: bool
    """Whether some entry of the state behaves like one."""
    differ_for_good: bool
    """As when `reset` draws the parameters."""


@dataclass
class LongRun:
    """`simulator` makes so many paths. A figure that `is_patient` may take more than its `steps`.

    Those leave out the warm-up, and the `room` does not.
    """

    mdp: MDP
    policy: Policy | Rule
    greedy: bool
    simulator: Callable[[int], Simulator]
    paths: int
    steps: int
    is_patient: bool
    room: Room

    @property
    def _longest_path(self) -> float:
        return min(self.room.steps / self.paths, self.room.in_a_row)

    @property
    def _length(self) -> int:
        """Of each half of a path's measured steps."""
        return max(int(min(self.steps // self.paths, self._longest_path - self._warm_up)) // 2, 1)

    @property
    def _warm_up(self) -> int:
        steps = int(min(self.steps // self.paths, self._longest_path))
        longest = 0 if self.mdp.external else self.mdp.thinned(self.mdp.thinned(LONGEST_WARM_UP))
        return int(
            min(max(steps // 20, min(self._needed_warm_up, max(steps, longest))), self._longest_path / 2)
        )

    @property
    def _needed_warm_up(self) -> int:
        return int(WARM_UP_IN_MIXING_TIMES * self.mdp.mixing_steps)

    def _warmed_up(self, paths: int) -> PolicyRunner:
        runner = PolicyRunner(self.policy, self.simulator(paths), self.greedy)
        runner.run(self._warm_up)
        return runner

    def over_short_paths(self) -> ShortPaths:
        mdp, length, needed = self.mdp, self._length, self._needed_warm_up
        runner, warm_up = self._warmed_up(self.paths), self._warm_up
        seen = [mdp.visible(runner.simulator.states).copy()]
        for _ in range(1 + mdp.thinned(MOST_DOUBLINGS, 0) if self.is_patient else 1):
            early, late = _stretches(runner, length, 2, seen)
            strays = mdp.strays(runner.simulator.states).any()
            is_drifting = drifts(linearised_ratios(*early), linearised_ratios(*late))
            if strays or not is_drifting or warm_up + 6 * length > 3 * self._longest_path:
                break
            warm_up, length = warm_up + 2 * length, 2 * length
        moves, found = (
            np.diff(seen, axis=0),
            _estimate_of(linearised_ratios(*early + late), mdp, early + late),
        )
        in_step = ((np.ptp(seen, axis=1) == 0).all(axis=0) & moves.any(axis=(0, 1))).any()
        one_way = ((moves > 0).all(axis=(0, 1)) | (moves < 0).all(axis=(0, 1))).any()
        with np.errstate(all="ignore"):
            first, second = early[0] / early[1], late[0] / late[1]
            noise = np.var(first - second) + 1e-12 * np.mean(first) ** 2
            differ = bool(np.var(first + second) > LASTING_DIFFERENCE * noise)
        if strays or is_drifting or warm_up < LEAST_WARM_UP * needed:
            return ShortPaths(
                replace(found, settled=False), bool(in_step and is_drifting and not strays), differ
            )
        if differ:
            rough = _estimate_of(_rates(early + late), mdp, early + late)
            found = _over_many_starts(runner, needed, length, rough)
        return ShortPaths(found, bool(one_way or (in_step and len(seen) > 3)), differ)

    def over_all_seasons(self) -> Estimate:
        """Short paths may all begin on the same day. So where there is a clock, long ones are played too."""
        short = self.over_short_paths()
        if short.have_a_clock and not runs_path_by_path(self.mdp, self.policy):
            # One path takes torch as long as hundreds, so random play looks for seasons first.
            at_random = replace(self, policy=RandomPlay(), paths=min(self.paths, BATCHES))
            is_stable = not find_runaway(self.mdp, at_random.policy, seed=0)
            seasons = at_random._seasons(at_random.over_short_paths()) if is_stable else None
            if seasons is None or not seasons.settled:
                return short.estimate
            if self.mdp.compiles:
                raise InputError(
                    f"{self.mdp.name} has seasons that are too long to play with a policy that runs on "
                    "autograd: have reset draw the time of year, or use policy=mlp."
                )
        return (self._seasons(short) if short.have_a_clock else None) or short.estimate

    def _seasons(self, short: ShortPaths) -> Estimate | None:
        """The figure from long paths, if they meet what the `short` ones did not."""
        steps = self.steps * (LONG_PATH if self.is_patient and self.mdp.can_branch else 1)
        steps = self.mdp.in_a_row(steps, 10_000)
        return (
            self._over_a_few_paths(steps)
            if short.differ_for_good
            else self._over_one_path(steps, short.estimate)
        )

    def _over_one_path(self, steps: int, short: Estimate) -> Estimate | None:
        """Its batch means count if they stray from the `short` figure by more than its paths differ."""
        assert short.samples is not None
        half = max(min(self.paths, BATCHES) // 2, 1)
        stretches = _stretches(self._warmed_up(1), max(steps // half // 2, 1), 2 * half)
        batches = linearised_ratios(*np.hstack(stretches))
        noise = np.var(short.samples) + 1e-6 * short.value**2
        if not np.mean((batches - short.value) ** 2) > LASTING_DIFFERENCE * noise:
            return None
        found = _estimate_of(batches, self.mdp, np.hstack(stretches))
        return replace(found, settled=not drifts(batches[:half], batches[half:]))

    def _over_a_few_paths(self, steps: int) -> Estimate | None:
        """One path would be one draw of what lasts. These count if they stray from their own beginnings."""
        runner = self._warmed_up(FEW_PATHS)
        (first,) = _stretches(runner, 2 * self._length, 1)
        early, late = _stretches(runner, steps // FEW_PATHS + 1, 2)
        rates = _rates(first + early + late)
        if not drifts(_rates(first), rates):
            return None
        found = _estimate_of(rates, self.mdp, first + early + late)
        return replace(found, settled=not drifts(_rates(early), _rates(late)))


def _estimate_of(samples: Array, mdp: MDP, stretch: Array) -> Estimate:
    return replace(mean_of(samples), samples=samples).with_kpis(mdp.kpis, stretch[2:])


def _rates(stretch: Array) -> Array:
    return np.asarray(stretch[0] / stretch[1])


def _stretches(runner: PolicyRunner, length: int, count: int, seen: list[Array] | None = None) -> list[Array]:
    """Each path's rewards, durations and KPIs, in so many stretches. The states after each go into `seen`."""
    totals = []
    runner.simulator.take_kpis()
    for _ in range(count):
        outcomes = runner.run(length)
        totals.append(np.array([outcomes.rewards, outcomes.durations, *runner.simulator.take_kpis()]))
        if seen is not None:
            seen.append(runner.simulator.mdp.visible(runner.simulator.states).copy())
    return totals


def drifts(early: Array, late: Array) -> bool:
    drift = mean_of(late - early)
    return bool(abs(drift.value) > 2.5 * (drift.ci95 or 0) + 1e-3 * abs(np.mean(early + late) / 2))


def _over_many_starts(runner: PolicyRunner, short: int, long: int, rough: Estimate) -> Estimate:
    """Paths differ for good, as when `reset` draws the parameters, so many short ones tell the most.

    They are made longer until they show no drift and agree with the `rough` figure from the long ones.
    """
    while (starts := min(2 * long // (3 * short), MOST_STARTS)) > 1:
        halves = []
        for number in range(1, 1 + starts):
            runner.run_anew(number, short)
            halves.append(_stretches(runner, short, 2))
        rewards, durations, *_ = np.transpose(halves, (2, 1, 0, 3))  # Each is by (half, start, path).
        early, late = (rewards / durations).mean(axis=1)
        # The whole's rate less the halves' mean takes out the bias that a ratio has in a short run.
        samples = 2 * (rewards.sum(axis=0) / durations.sum(axis=0)).mean(axis=0) - (early + late) / 2
        found = _estimate_of(samples, runner.simulator.mdp, np.sum(halves, axis=(0, 1)))
        if not drifts(early, late) and abs(found.value - rough.value) <= 2 * (rough.ci95 or 0):
            return found
        short *= 4
    return rough
