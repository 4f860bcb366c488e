"""Smoothed-functional REINFORCE. With Δ ~ N(0, I), and G the mean return under perturbed parameters:

    sf1:  d = Δ · G(θ + δΔ) / δ
    sf2:  d = Δ · (G(θ + δΔ) − G(θ − δΔ)) / 2δ

The mean of each is the gradient of the objective smoothed by N(0, δ²I). The policy is never differentiated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pgtrain.core.checks import AUTO, flag, interval, number, setting, whole
from pgtrain.env import Array
from pgtrain.estimators.learner import MOST_PATHS, Learner, Setup, policy_size, require_room
from pgtrain.estimators.safeguards import Safeguards, SimulatingAlgorithm
from pgtrain.estimators.smoothed.rollouts import CompiledPerturbations, TorchPerturbations
from pgtrain.rollout.episodes import LEAST_PATIENCE
from pgtrain.simulators.objective import UNCAPPED
from pgtrain.simulators.streams import Purpose

PERTURBATION_OFFSET = 50_000
BASELINE_FORGETTING = 0.1
PATIENCE_IN_MEAN_EPISODES = 8


@dataclass(kw_only=True)
class Smoothed(SimulatingAlgorithm):
    """What the one-sided and the two-sided estimator share.

    Args:
        directions: draws of the perturbation Δ an update.
        episodes: episodes, or windows of a continuing system, for each perturbed θ.
        window: steps in such a window. By default, 20 mixing times, or half of one with entities.
        perturbation, perturbation_decay: δ₀ and d in δₙ = δ₀ (50000 + n)^(−d). Convergence needs d < ½.
        greedy: whether perturbed policies take their likeliest actions, so that only Δ explores.
        return_clip: [lowest, highest] for the return of an episode.
        adaptive: whether an update divides by the spread of its returns, in place of δ.
        restraint: an early penalty on leaving the first θ, in adaptive runs. It stops θ outgrowing δ.
    """

    directions: int = setting(64, whole, at_least=1, at_most=MOST_PATHS)
    episodes: int = setting(1, whole, at_least=1, at_most=MOST_PATHS)
    window: int = setting(AUTO, whole, at_least=1, at_most=10**9)
    perturbation: float = setting(AUTO, number, above=0)
    perturbation_decay: float = setting(0.0, number, at_least=0, below=0.5)
    greedy: bool = setting(False, flag)
    return_clip: Sequence[float] | None = setting(None, interval)
    adaptive: bool = setting(True, flag)
    restraint: float = setting(0.05, number, at_least=0)

    sides, baseline, common_random_numbers = 1, False, False

    def learner(self, setup: Setup) -> Learner:
        return SmoothedLearner(self, setup)


class SmoothedLearner(Learner):
    saved = (*Learner.saved, "baseline", "origin", "simulator", "generator")
    algo: Smoothed

    def __init__(self, algo: Smoothed, setup: Setup) -> None:
        super().__init__(algo, setup)
        count, size = algo.sides * algo.directions * algo.episodes, len(self.updater.parameters)
        keys = f"algo.directions, algo.episodes, or {policy_size(size)}"
        require_room(count * max(size, len(self.mdp.start)), keys)
        self.simulator = setup.simulator(count)
        self._safeguards = Safeguards(algo, setup, self.simulator)
        self.generator = np.random.default_rng([setup.seed, Purpose.UPDATES])
        self.baseline, self.origin = 0.0, self.updater.current().copy()
        self._candidates = np.zeros((algo.sides, algo.directions, size), self.origin.dtype)
        engine = CompiledPerturbations if self.engine == "compiled" else TorchPerturbations
        self._rollouts = engine(self.policy, self.simulator, self._candidates.reshape(-1, size), algo.greedy)

    @property
    def _length(self) -> int:
        """The most steps of one rollout. A perturbed policy may never end an episode that has no cap."""
        if self.mdp.objective.longest_episode != UNCAPPED:
            return int(self.mdp.objective.longest_episode or self.algo.window)
        return max(LEAST_PATIENCE, round(PATIENCE_IN_MEAN_EPISODES * self.steps / (self.total_time or 1)))

    def perturbation(self) -> float:
        """δₙ = δ₀ (50000 + n)^(−d)."""
        return float(
            self.algo.perturbation * (PERTURBATION_OFFSET + self.updates) ** -self.algo.perturbation_decay
        )

    def advance(self, remaining: int) -> None:
        algo, size, taken = self.algo, self.perturbation(), self.updates * self._length
        if not self.mdp.objective.episodic:
            self._safeguards.restart(self.updates, taken, self._length)
            self._safeguards.keep_exploring(self.updates, taken)
        self._safeguards.rescale(self.updates, taken)

        # Every rank draws every Δ from the same seed, and tries out its own share.
        shares = self.generator.standard_normal((self.ranks.count, *self._candidates.shape[1:]))
        draws = shares.reshape(-1, shares.shape[-1])
        contrasts = self._contrasts(self._measure(size * shares[self.ranks.index]))
        spread = np.sqrt(contrasts @ contrasts) or 1.0
        direction = contrasts @ draws / (spread if algo.adaptive else size * len(draws))
        if algo.adaptive and contrasts.any():
            restraint = algo.restraint * self.updater.bonus_decay(self.updates)
            direction -= restraint / size * (self.updater.current() - self.origin)
        self.updater.ascend(direction, self.updates)
        self.updates += 1

    def _measure(self, offsets: Array) -> Array:
        """G for each side and direction, of all the ranks."""
        algo, candidates, theta = self.algo, self._candidates, self.updater.current()
        np.add(theta, offsets, out=candidates[0])
        if algo.sides == 2:
            np.subtract(theta, offsets, out=candidates[1])
            if algo.common_random_numbers:
                half = len(self.simulator.states) // 2
                self.simulator.repeat(slice(half), slice(half, None))
        if algo.box:
            candidates.clip(algo.box[0], algo.box[1], out=candidates)
        outcomes = self._rollouts.run(self._length)
        if self.mdp.objective.episodic:
            self.simulator.reset(np.flatnonzero(self.simulator.ages))  # Those whose episodes have not ended.
        returns = self.mdp.objective.of(outcomes.rewards, outcomes.durations)
        credited = returns.clip(algo.return_clip[0], algo.return_clip[1]) if algo.return_clip else returns
        means = np.add.reduce(credited.reshape(len(candidates), algo.directions, -1), 2) / algo.episodes
        steps, total = int(np.add.reduce(outcomes.steps)), float(np.add.reduce(returns))
        if self.ranks.count > 1:
            steps, total, stacked = self.ranks.sum(steps, total, self.ranks.slot(means))
            means = np.hstack(stacked)
        self.steps, self.total_reward = self.steps + steps, self.total_reward + total
        self.total_time += len(returns) * self.ranks.count
        return np.asarray(means)

    def _contrasts(self, returns: Array) -> Array:
        """What multiplies each Δ/δ."""
        if self.algo.sides == 2:
            return np.asarray((returns[0] - returns[1]) / 2)
        mine, count = np.asarray(returns[0]), returns.shape[1]
        if not self.algo.baseline:
            return mine
        if count > 1:
            ahead = mine - mine[0]  # Exactly zero if all tie.
            return np.asarray((ahead - ahead.mean()) * count / (count - 1))
        earlier = self.baseline if self.updates else float(mine[0])
        self.baseline = earlier + BASELINE_FORGETTING * (float(mine[0]) - earlier)
        return np.asarray(mine - earlier)

    def metrics(self) -> dict[str, float]:
        return super().metrics() | {"perturbation": self.perturbation()}
