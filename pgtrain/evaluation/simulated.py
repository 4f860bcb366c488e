"""Score policies by simulation. Every policy meets the same streams of events."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pgtrain.abilities import TakesTurns, provides
from pgtrain.core.checks import InputError
from pgtrain.env import Array, Rule
from pgtrain.evaluation.intervals import Estimate, linearised_ratios, mean_of
from pgtrain.policies.policy import Policy
from pgtrain.rollout.episodes import EpisodePlayer, Episodes
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.runner import PolicyRunner, runs_path_by_path
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import ExpectedReturn
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import Purpose

FEWEST_PATHS, PATHS, MANY_PATHS, MOST_PATHS = 8, 32, 256, 2048
WARM_UP_IN_MIXING_TIMES = 20
LONGEST_WARM_UP = 500_000
"""It is thinned twice over, since a wide model both costs more and mixes more slowly."""
EPISODES_A_ROUND, MOST_ROUNDS = 100, 2000
LONG_EPISODE = 1000
"""Where episodes are longer than this, a round has fewer of them."""
LASTING_DIFFERENCE = 4
"""The variance between paths, over that between the halves of a path, which chance reaches once in 10,000."""
MOST_DOUBLINGS = 3
NEGLIGIBLE_REST, MOST_LENGTHENINGS = 1e-4, 7
"""A discounted episode is doubled while that adds over this share of its return, up to so many times."""
LONG_PATH = 4
"""The length of a path that looks for seasons, in times the steps of all the others together."""


def usual_steps(mdp: MDP, policy: Policy | Rule) -> int:
    compiled = int(np.clip(2e4 * mdp.thinned(int(mdp.mixing_steps)), 1e7, 4e7))
    return mdp.by_cost(mdp.thinned(compiled), mdp.afford(100_000, 2000, most=4), policy)


def usual_paths(mdp: MDP, policy: Policy | Rule, steps: int | None = None) -> int:
    """A pass of torch takes as long for a few paths as for hundreds, so it gets as many as can warm up."""
    if mdp.compiles and not runs_path_by_path(mdp, policy):
        shortest = 4 * WARM_UP_IN_MIXING_TIMES * mdp.mixing_steps
        affordable = int((steps or usual_steps(mdp, policy)) / shortest)
        return min(max(affordable, MANY_PATHS if mdp.objective.episodic else PATHS), MOST_PATHS)
    if mdp.objective.episodic:
        return mdp.by_cost(MANY_PATHS, mdp.afford(EPISODES_A_ROUND, FEWEST_PATHS, most=2))
    return mdp.by_cost(PATHS, mdp.afford(PATHS, FEWEST_PATHS, most=2))


def estimate(
    mdp: MDP,
    policy: Policy | Rule,
    steps: int | None,
    seed: int,
    greedy: bool = False,
    purpose: Purpose = Purpose.EVALUATION,
    path_count: int | None = None,
    patience: int | None = None,
) -> Estimate:
    """From independent paths, on streams that training never uses. `patience` is an `EpisodePlayer`'s."""
    paths = path_count or usual_paths(mdp, policy, steps)
    run = _Run(mdp, policy, greedy, seed, purpose, steps, paths, patience)
    return run.whole_return() if mdp.objective.episodic else run.rate()


@dataclass
class _Run:
    mdp: MDP
    policy: Policy | Rule
    greedy: bool
    seed: int
    purpose: Purpose
    asked_steps: int | None
    path_count: int
    patience: int | None

    @property
    def steps(self) -> int:
        return self.asked_steps or usual_steps(self.mdp, self.policy)

    @property
    def _objective(self) -> ExpectedReturn:
        return cast(ExpectedReturn, self.mdp.objective)

    def _paths(self, count: int) -> Simulator:
        return simulator_of(self.mdp, count, self.seed, self.purpose)

    def _player(self, paths: int) -> EpisodePlayer:
        return EpisodePlayer(self.policy, self._paths(paths), self.greedy, self.patience)

    def _pilot(self) -> Episodes:
        return self._player(self.mdp.by_cost(PATHS, 1)).play(0)

    def whole_return(self) -> Estimate:
        """Rewards that grow can outweigh a discount, so a figure that is to be reported looks further on."""
        if provides(self.mdp.env, TakesTurns) and self.mdp.env.episodes_in_a_row():
            one = self._player(1)
            played = [one.play(number) for number in range(self.path_count)]
            return self._mean_of(played, np.concatenate([each.returns for each in played]))
        run, pilot = self, (first := self._pilot())
        for _ in range(MOST_LENGTHENINGS):
            objective, cap = run._objective, run._objective.longest_episode
            if not (self.purpose is Purpose.EVALUATION and objective.fades_before_cap and cap in pilot.steps):
                return run._mean_return(pilot)
            longer = replace(run, mdp=replace(run.mdp, objective=replace(objective, time_limit=2 * cap)))
            try:
                further = longer._pilot()
            except InputError:  # The model's numbers have overflowed.
                break
            if not np.isfinite(further.returns).all():
                break
            if np.abs(further.returns - pilot.returns).sum() <= NEGLIGIBLE_REST * np.abs(pilot.returns).sum():
                return run._mean_return(pilot)
            run, pilot = longer, further
        return replace(self._mean_return(first), settled=False)

    def _mean_return(self, pilot: Episodes) -> Estimate:
        """The pilot's few episodes, which are not counted, show how many the steps will pay for."""
        mdp, count = self.mdp, self.path_count
        if (length := pilot.steps.mean()) > LONG_EPISODE:
            fewest = mdp.by_cost(PATHS, 4 if self.purpose is Purpose.EVALUATION else 1)
            count = max(count >> int(np.ceil(np.log2(length / LONG_EPISODE))), min(fewest, count))
        if count == 1 or not np.isfinite(pilot.returns).all():
            return self._mean_of([pilot], pilot.returns)
        one_round = not (self.asked_steps or mdp.compiles_with(self.policy)) and mdp.afford(1, most=2) == 1
        rounds = 1 if one_round else int(np.clip(self.steps // (count * length), 1, MOST_ROUNDS))
        played = self._player(count).play_rounds(1, rounds)
        return self._mean_of(played, np.mean([each.returns for each in played], axis=0))

    def _mean_of(self, played: list[Episodes], samples: Array) -> Estimate:
        objective = self._objective
        capped = [each.steps >= objective.longest_episode for each in played]
        cut = 0.0 if objective.includes_cap or objective.fades_before_cap else float(np.mean(capped))
        never_ends = any(each.unfinished.any() for each in played)
        return replace(mean_of(samples), samples=samples, episodes_cut=cut, never_ends=never_ends)

    def rate(self) -> Estimate:
        """The reward per unit time. Where the state holds a clock, short paths may all miss a season."""
        found, has_a_clock = self._from_many_paths()
        if not (has_a_clock and self.purpose is Purpose.EVALUATION):
            return found
        if not runs_path_by_path(self.mdp, self.policy):  # One path takes torch as long as hundreds.
            at_random = replace(self, policy=RandomPlay(), path_count=PATHS)
            if not at_random._over_seasons(at_random._from_many_paths()[0]):
                return found
            if self.mdp.compiles:
                raise InputError(
                    f"{self.mdp.name} has seasons that are too long to play with a policy that runs on "
                    "autograd: have reset draw the time of year, or use policy=mlp."
                )
        return self._over_seasons(found) or found

    def _over_seasons(self, short: Estimate) -> Estimate | None:
        """One long path's batch means, if they stray from the `short` paths more than those differ."""
        runner = PolicyRunner(self.policy, self._paths(1), self.greedy)
        steps = self.steps * (1 if self.asked_steps or self.mdp.external else LONG_PATH)
        length = max(steps // min(self.path_count, PATHS), 1)
        runner.run(length // 10)
        batches = linearised_ratios(*np.hstack(_stretches(runner, length, min(self.path_count, PATHS))))
        noise = np.var(cast(Array, short.samples)) + 1e-6 * short.value**2
        if not np.mean((batches - short.value) ** 2) > LASTING_DIFFERENCE * noise:
            return None
        return replace(
            _estimate_of(batches), settled=not _drifts(*np.array_split(batches[: len(batches) & ~1], 2))
        )

    def _from_many_paths(self) -> tuple[Estimate, bool]:
        """Also says whether some entry looks like a clock.

        A figure that is to be reported gets longer to settle, if need be.
        """
        mdp, needed = self.mdp, int(WARM_UP_IN_MIXING_TIMES * self.mdp.mixing_steps)
        runner = PolicyRunner(self.policy, self._paths(self.path_count), self.greedy)
        length = max(self.steps // self.path_count // 2, 1)
        longest = 0 if mdp.external else mdp.thinned(mdp.thinned(LONGEST_WARM_UP))
        warm_up = max(length // 10, min(needed, max(2 * length, longest)))
        runner.run(warm_up)
        is_patient = self.purpose is Purpose.EVALUATION and not self.asked_steps
        seen = [mdp.visible(runner.simulator.states).copy()]
        for _ in range(1 + mdp.thinned(MOST_DOUBLINGS, 0) if is_patient else 1):
            early, late = _stretches(runner, length, 2, seen)
            strays = mdp.strays(runner.simulator.states).any()
            is_drifting = _drifts(linearised_ratios(*early), linearised_ratios(*late))
            if strays or not is_drifting:
                break
            warm_up, length = warm_up + 2 * length, 2 * length
        moves, found = np.diff(seen, axis=0), _estimate_of(linearised_ratios(*early + late))
        in_step = (np.ptp(seen, axis=1) == 0).all(axis=0) & moves.any(axis=(0, 1))
        one_way = (moves > 0).all(axis=(0, 1)) | (moves < 0).all(axis=(0, 1))
        if strays or is_drifting or warm_up < needed:
            return replace(found, settled=False), bool(is_drifting and not strays and in_step.any())
        first, second = early[0] / early[1], late[0] / late[1]
        if np.var(first + second) > LASTING_DIFFERENCE * np.var(first - second) + 1e-12 * np.mean(first) ** 2:
            found = _over_many_starts(runner, needed, length, _estimate_of(np.divide(*early + late)))
        return found, bool(one_way.any() or (in_step.any() and len(seen) > 3))


def _estimate_of(samples: Array) -> Estimate:
    return replace(mean_of(samples), samples=samples)


def _stretches(runner: PolicyRunner, length: int, count: int, seen: list[Array] | None = None) -> list[Array]:
    """Each path's rewards and durations, in so many stretches. The states after each are added to `seen`."""
    totals = []
    for _ in range(count):
        outcomes = runner.run(length)
        totals.append(np.array([outcomes.rewards, outcomes.durations]))
        if seen is not None:
            seen.append(runner.simulator.mdp.visible(runner.simulator.states).copy())
    return totals


def _drifts(early: Array, late: Array) -> bool:
    drift = mean_of(late - early)
    return bool(abs(drift.value) > 2.5 * (drift.ci95 or 0) + 1e-3 * abs(np.mean(early + late) / 2))


def _over_many_starts(runner: PolicyRunner, short: int, long: int, rough: Estimate) -> Estimate:
    """Paths differ for good, as when `reset` draws the parameters, so many short ones tell the most.

    They are made longer until they show no drift and agree with the `rough` figure from the long ones.
    """
    while (starts := min(2 * long // (3 * short), MOST_ROUNDS)) > 1:
        halves = []
        for number in range(1, 1 + starts):
            runner.run_anew(number, short)
            halves.append(_stretches(runner, short, 2))
        rewards, durations = np.transpose(halves, (2, 1, 0, 3))  # Each is by (half, start, path).
        early, late = (rewards / durations).mean(axis=1)
        # The whole's rate less the halves' mean takes out the bias that a ratio has in a short run.
        found = _estimate_of(
            2 * (rewards.sum(axis=0) / durations.sum(axis=0)).mean(axis=0) - (early + late) / 2
        )
        if not _drifts(early, late) and abs(found.value - rough.value) <= 2 * (rough.ci95 or 0):
            return found
        short *= 4
    return rough
