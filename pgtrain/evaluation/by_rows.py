"""Score a policy on a split of the model's scenarios.

Each row's figure is the mean of its replays, and the split's is the mean of its rows. The interval treats the
rows as a sample, since replaying one more often says nothing about the rows that were not seen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from pgtrain.env import Array, Rule
from pgtrain.evaluation.intervals import Estimate, mean_of, mean_return
from pgtrain.evaluation.long_run import WARM_UP_IN_MIXING_TIMES, drifts
from pgtrain.policies.policy import Policy
from pgtrain.rollout.episodes import EpisodePlayer, Episodes
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose

FEWEST_ROWS, MOST_REPLAYS = 64, 10_000
USUAL_EPISODE = 1000
"""What an episode with no cap is taken to cost."""


def length_of_a_replay(mdp: MDP) -> int:
    """For a system that runs on it is the least, of which half is warm-up."""
    if mdp.objective.episodic:
        return min(mdp.objective.longest_episode, USUAL_EPISODE)
    return 2 * max(int(WARM_UP_IN_MIXING_TIMES * mdp.mixing_steps), 2)


def sample_of(rows: range, mdp: MDP, steps: int) -> Array:
    """As many as the steps pay for. A larger sample begins with a smaller one."""
    count = max(steps // length_of_a_replay(mdp), mdp.by_cost(FEWEST_ROWS, FEWEST_ROWS // 8))
    return rows.start + np.random.default_rng(0).permutation(len(rows))[:count]


@dataclass
class RowScorer:
    """It plays so many `paths` at a time."""

    mdp: MDP
    policy: Policy | Rule
    greedy: bool
    seed: int
    purpose: Purpose
    paths: int
    patience: int | None

    def estimate(self, rows: Array, steps: int) -> Estimate:
        affordable = max(steps // (len(rows) * length_of_a_replay(self.mdp)), 1)
        side_by_side = min(max(self.paths // len(rows), 1), affordable)
        if self.mdp.objective.episodic:
            figures, found = self._returns(rows, side_by_side, min(affordable, MOST_REPLAYS) // side_by_side)
        else:
            figures, found = self._rates(rows, side_by_side, steps // (len(rows) * side_by_side))
        samples, errors = figures.mean(axis=0), np.full(len(rows), np.nan)
        if len(figures) > 1:
            errors = stdtrit(len(figures) - 1, 0.975) * figures.std(axis=0, ddof=1) / np.sqrt(len(figures))
        mean = mean_of(samples)
        return replace(found, value=mean.value, ci95=mean.ci95, samples=samples, samples_ci95=errors)

    def _batches(self, rows: Array, replays: int) -> tuple[Array, int]:
        """Each path's row, by (batch, path), and how many of them are not there only to fill the last."""
        wanted = np.tile(rows, replays)
        batches = -(-len(wanted) // self.paths)
        return np.resize(wanted, (batches, -(-len(wanted) // batches))), len(wanted)

    def _returns(self, rows: Array, replays: int, rounds: int) -> tuple[Array, Estimate]:
        """By (replay, row). Replays end once they are seen to repeat each other."""
        batches, count = self._batches(rows, replays)
        paths = simulator_of(self.mdp, batches.shape[1], self.seed, self.purpose, rows=batches[0])
        player = EpisodePlayer(self.policy, paths, self.greedy, self.patience)
        played, figures = list[Episodes](), list[Array]()
        for turn in range(rounds):
            for paths.rows[:, 0] in batches:
                played.append(player.play(len(played)))
            returns = np.concatenate([each.returns for each in played[-len(batches) :]])
            figures.append(returns[:count].reshape(replays, -1))
            if played[-1].unfinished.any() or (turn == 1 and np.array_equal(figures[0], figures[1])):
                break
        kpis = np.hstack([each.kpis for each in played]).reshape(
            self.mdp.kpis.size, len(figures), batches.size
        )
        found = mean_return(played, figures[0][0], self.mdp)
        return np.concatenate(figures), self._with_kpis(found, kpis.sum(axis=1)[:, :count], replays)

    def _with_kpis(self, found: Estimate, totals: Array, replays: int) -> Estimate:
        by_row = totals.reshape(len(totals), replays, totals.shape[1] // replays).sum(axis=1)
        return found.with_kpis(self.mdp.kpis, by_row)

    def _rates(self, rows: Array, replays: int, steps: int) -> tuple[Array, Estimate]:
        (batches, count), warm_up = self._batches(rows, replays), length_of_a_replay(self.mdp) // 2
        paths = simulator_of(self.mdp, batches.shape[1], self.seed, self.purpose, rows=batches[0])
        runner, halves = PolicyRunner(self.policy, paths, self.greedy), []
        for number, paths.rows[:, 0] in enumerate(batches):
            runner.run_anew(number, warm_up)
            paths.take_kpis()
            for _ in range(2):
                outcomes = runner.run(max(steps - warm_up, warm_up) // 2)
                halves.append(np.array([outcomes.rewards, outcomes.durations, *paths.take_kpis()]))
        early, late = (np.hstack(halves[first::2])[:, :count] for first in range(2))
        found, both = Estimate(0.0, settled=not drifts(early[0] / early[1], late[0] / late[1])), early + late
        return (both[0] / both[1]).reshape(replays, -1), self._with_kpis(found, both[2:], replays)
