"""Score policies by simulation. Every policy meets the same streams of events."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pgtrain.abilities import TakesTurns, provides
from pgtrain.core.checks import InputError
from pgtrain.env import Rule
from pgtrain.evaluation.allowance import ANY_ROOM, Room
from pgtrain.evaluation.by_rows import RowScorer, sample_of
from pgtrain.evaluation.intervals import Estimate, mean_return
from pgtrain.evaluation.long_run import FEW_PATHS, WARM_UP_IN_MIXING_TIMES, LongRun
from pgtrain.policies.policy import Policy
from pgtrain.rollout.episodes import EpisodePlayer, Episodes
from pgtrain.rollout.runner import runs_path_by_path
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import ExpectedReturn
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import Purpose

FEWEST_PATHS, PATHS, MANY_PATHS, MOST_PATHS = 8, 32, 256, 2048
EPISODES_A_ROUND, MOST_ROUNDS = 100, 2000
LONG_EPISODE = 1000
"""Where episodes are longer than this, a round has fewer of them."""
NEGLIGIBLE_REST, MOST_LENGTHENINGS = 1e-4, 7
"""A discounted episode is doubled while that adds over this share of its return, up to so many times."""


def usual_steps(mdp: MDP, policy: Policy | Rule) -> int:
    compiled = int(np.clip(2e4 * mdp.thinned(int(mdp.mixing_steps)), 1e7, 4e7))
    thinned = compiled if mdp.spaces.entities else mdp.thinned(compiled)  # Entities have an allowance.
    return mdp.by_cost(thinned, mdp.afford(100_000, 2000, most=4), policy)


def usual_paths(mdp: MDP, policy: Policy | Rule, steps: int | None = None, room: Room = ANY_ROOM) -> int:
    """A pass of torch takes as long for a few paths as for hundreds, so it gets as many as can warm up."""
    total = min(steps or usual_steps(mdp, policy), room.steps)
    shortest = WARM_UP_IN_MIXING_TIMES * mdp.mixing_steps
    if (mdp.compiles or mdp.batch) and not runs_path_by_path(mdp, policy):
        fewest = MANY_PATHS if mdp.objective.episodic else PATHS
        most = mdp.thinned(MOST_PATHS, FEW_PATHS) if mdp.spaces.entities else MOST_PATHS
        wanted = min(max(int(total / min(4 * shortest, room.in_a_row)), fewest), most)
    elif mdp.objective.episodic:
        wanted = mdp.by_cost(MANY_PATHS, mdp.afford(EPISODES_A_ROUND, FEWEST_PATHS, most=2))
    else:
        wanted = mdp.by_cost(PATHS, mdp.afford(PATHS, FEWEST_PATHS, most=2))
    roomy = wanted if mdp.objective.episodic else room.steps / min(2 * shortest, room.in_a_row)
    return int(min(wanted, max(roomy, FEWEST_PATHS)))


def estimate(
    mdp: MDP,
    policy: Policy | Rule,
    steps: int | None,
    seed: int,
    greedy: bool = False,
    purpose: Purpose = Purpose.EVALUATION,
    path_count: int | None = None,
    patience: int | None = None,
    room: Room = ANY_ROOM,
) -> Estimate:
    """From independent paths, on streams that training never uses. `patience` is an `EpisodePlayer`'s."""
    if mdp.scenarios:
        steps = int(min(steps or usual_steps(mdp, policy), room.steps))
        return _over_rows(mdp, policy, steps, seed, greedy, purpose, patience)
    paths = path_count or usual_paths(mdp, policy, steps, room)
    run = _Run(mdp, policy, greedy, seed, purpose, steps, paths, patience, room)
    if mdp.objective.episodic:
        return run.whole_return()
    is_reported = purpose is Purpose.EVALUATION
    long_run = LongRun(mdp, policy, greedy, run.paths, paths, run.steps, is_reported and not steps, room)
    return long_run.over_all_seasons() if is_reported else long_run.over_short_paths().estimate


def _over_rows(
    mdp: MDP,
    policy: Policy | Rule,
    steps: int,
    seed: int,
    greedy: bool,
    purpose: Purpose,
    patience: int | None,
) -> Estimate:
    """Only a figure that is to be reported meets the test rows, and it meets them all."""
    assert mdp.scenarios
    if purpose is Purpose.EVALUATION:
        rows = np.array(mdp.scenarios.splits[mdp.scenarios.reported])
    else:
        rows = sample_of(
            mdp.scenarios.splits["validation" if purpose is Purpose.VALIDATION else "train"], mdp, steps
        )
    paths = MANY_PATHS if runs_path_by_path(mdp, policy) else mdp.thinned(MOST_PATHS, FEW_PATHS)
    return RowScorer(mdp, policy, greedy, seed, purpose, paths, patience).estimate(rows, steps)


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
    room: Room

    @property
    def steps(self) -> int:
        return int(min(self.asked_steps or usual_steps(self.mdp, self.policy), self.room.steps))

    @property
    def _objective(self) -> ExpectedReturn:
        return cast(ExpectedReturn, self.mdp.objective)

    def paths(self, count: int) -> Simulator:
        return simulator_of(self.mdp, count, self.seed, self.purpose)

    def _player(self, paths: int) -> EpisodePlayer:
        return EpisodePlayer(self.policy, self.paths(paths), self.greedy, self.patience)

    def _pilot(self) -> Episodes:
        affordable = self.room.steps / 8 / min(self._objective.horizon or LONG_EPISODE, LONG_EPISODE)
        return self._player(self.mdp.by_cost(int(np.clip(affordable, 2, PATHS)), 1)).play(0)

    def whole_return(self) -> Estimate:
        """Rewards that grow can outweigh a discount, so a figure that is to be reported looks further on."""
        if provides(self.mdp.env, TakesTurns) and self.mdp.env.episodes_in_a_row():
            one = self._player(1)
            played = [one.play(number) for number in range(self.path_count)]
            return mean_return(played, np.concatenate([each.returns for each in played]), self.mdp)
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
        count = int(min(count, max(self.room.steps / length, FEWEST_PATHS)))
        if count == 1 or np.isneginf(pilot.returns).any() or pilot.may_earn_more:
            return mean_return([pilot], pilot.returns, self.mdp)
        one_round = (
            not (self.asked_steps or mdp.by_cost(True, False, self.policy)) and mdp.afford(1, most=2) == 1
        )
        rounds = 1 if one_round else min(self.steps // (count * length), self.room.in_a_row / length)
        rounds = int(np.clip(rounds, 1, MOST_ROUNDS))
        played = self._player(count).play_rounds(1, rounds)
        return mean_return(played, np.mean([each.returns for each in played], axis=0), self.mdp)
