"""Smoothed-functional REINFORCE. With Δ ~ N(0, I), and G the mean return under perturbed parameters:

    sf1:  d = Δ · G(θ + δΔ) / δ
    sf2:  d = Δ · (G(θ + δΔ) − G(θ − δΔ)) / 2δ

The mean of each is the gradient of the objective smoothed by N(0, δ²I). The policy is never differentiated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pgtrain.checks import flag, interval, number, optional, whole
from pgtrain.env import Array, Env
from pgtrain.estimators.learner import Algorithm, Learner, choose_engine, require_room
from pgtrain.estimators.perturbed import CompiledTrials, TorchTrials
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.safeguards import SafeguardOptions, Safeguards
from pgtrain.estimators.updates import Updater, harmonic
from pgtrain.policy import Policy
from pgtrain.simulation.paths import Paths, compiles
from pgtrain.simulation.streams import Purpose

PERTURBATION_OFFSET = 50_000
WINDOW_IN_MIXING_TIMES = 20
LONGEST_WINDOW = 100_000
BASELINE_FORGETTING = 0.1
SHORTEST_STRIDE_IN_PYTHON = 0.2
"""A slow simulator affords only some tens of updates, so each must go further."""


@dataclass(kw_only=True)
class Smoothed(Algorithm, SafeguardOptions):
    directions: int = 64
    """Draws of Δ an update."""
    episodes: int = 1
    """Episodes, or windows of a continuing system, for each perturbed θ."""
    window: int | None = None
    """Steps in a window. By default, 20 of the environment's mixing times."""
    perturbation: float | None = None
    """δ₀ in δₙ = δ₀ (50000 + n)^(−d). By default, in proportion to the policy's stride."""
    perturbation_decay: float = 0.0
    """d. Convergence needs d < ½."""
    return_clip: Sequence[float] | None = None
    """The lowest and highest return that an episode is credited with."""
    adaptive: bool = True
    """Whether an update divides by the spread of its returns, in place of δ."""
    restraint: float = 0.05
    """An early pull back towards the first θ, in adaptive runs. It stops θ outgrowing δ too soon."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_safeguards()
        self.directions = whole("algo.directions", self.directions, at_least=1)
        self.episodes = whole("algo.episodes", self.episodes, at_least=1)
        self.window = optional(whole, "algo.window", self.window, at_least=1)
        self.perturbation = optional(number, "algo.perturbation", self.perturbation, above=0)
        self.perturbation_decay = number(
            "algo.perturbation_decay", self.perturbation_decay, at_least=0, below=0.5
        )
        self.return_clip = optional(interval, "algo.return_clip", self.return_clip)
        self.restraint = number("algo.restraint", self.restraint, at_least=0)
        self.adaptive = flag("algo.adaptive", self.adaptive)

    def start(self, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks = ALONE) -> Learner:
        return SmoothedLearner(self, env, policy, choose_engine(engine, env, policy), seed, ranks)


@dataclass(kw_only=True)
class SF1(Smoothed):
    """One measurement a direction."""

    baseline: bool = True
    """Whether to subtract the mean return of the other directions or, with only one, of earlier updates."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.baseline = flag("algo.baseline", self.baseline)


@dataclass(kw_only=True)
class SF2(Smoothed):
    """Two measurements a direction, one on each side of θ."""

    directions: int = 32
    common_random_numbers: bool = True
    """Whether the two sides start from the same states and meet the same random numbers."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.common_random_numbers = flag("algo.common_random_numbers", self.common_random_numbers)


class SmoothedLearner(Learner):
    saved = (*Learner.saved, "baseline", "origin", "paths", "generator", "updater")

    def __init__(
        self, algo: Smoothed, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks
    ) -> None:
        self.algo, self.engine, self._env, self.ranks = algo, engine, env, ranks
        self._length = (
            env.longest_episode
            or algo.window
            or min(round(WINDOW_IN_MIXING_TIMES * env.mixing_steps), LONGEST_WINDOW)
        )
        stride = policy.stride if compiles(env) else max(policy.stride, SHORTEST_STRIDE_IN_PYTHON)
        self._first_perturbation = algo.perturbation or 0.5 * stride
        self.updater = Updater(algo, policy, 0.3 * stride, half_life=500)
        sides, size = 2 if isinstance(algo, SF2) else 1, len(self.updater.parameters)
        count = sides * algo.directions * algo.episodes
        require_room(count * max(size, len(env.start)), "algo.directions or algo.episodes")
        self._candidates = np.zeros((sides, algo.directions, size), self.updater.current().dtype)
        self.paths = Paths(env, count, seed, Purpose.TRAINING, ranks.index)
        self._safeguards = Safeguards(algo, env, self.paths, seed, ranks)
        self._policy = policy
        self.generator = np.random.default_rng([seed, Purpose.UPDATES])
        self.baseline, self.origin = 0.0, self.updater.current().copy()
        trials = CompiledTrials if engine == "compiled" else TorchTrials
        self._trials = trials(env, policy, self.paths, self._candidates.reshape(-1, size))
        affordable = 2e8 / (1 + size / 300) if engine == "compiled" else 3e6 if compiles(env) else 3e5
        self.default_budget = int(float(f"{min(1e5 * self._length * 5, affordable):.1g}"))

    def perturbation(self) -> float:
        return float(
            self._first_perturbation * (PERTURBATION_OFFSET + self.updates) ** -self.algo.perturbation_decay
        )

    def advance(self, remaining: int) -> None:
        algo, size = self.algo, self.perturbation()
        self._guard()
        # Every rank draws every Δ from the same seed, and tries out its own share.
        shares = self.generator.standard_normal((self.ranks.count, *self._candidates.shape[1:]))
        draws = shares.reshape(-1, shares.shape[-1])
        contrasts = self._contrasts(self._measure(size * shares[self.ranks.index]))
        spread = np.sqrt(contrasts @ contrasts) or 1.0
        direction = contrasts @ draws / (spread if algo.adaptive else size * len(draws))
        if algo.adaptive and contrasts.any():
            fading = harmonic(1.0, self.updater.half_life, self.updates) ** 2
            direction -= algo.restraint * fading / size * (self.updater.current() - self.origin)
        self.updater.ascend(direction, self.updates)
        self.updates += 1

    def _guard(self) -> None:
        env, policy, taken = self._env, self._policy, self.updates * self._length
        if not env.episodic:
            self._safeguards.restart(self.updates, taken, self._length)
            self._safeguards.keep_alive(self.updates, taken, policy)
        self._safeguards.rescale(self.updates, [policy], lambda: self._safeguards.pilot(policy, taken))

    def _measure(self, offsets: Array) -> Array:
        """G for each side and direction, of all the ranks."""
        algo, candidates, theta = self.algo, self._candidates, self.updater.current()
        np.add(theta, offsets, out=candidates[0])
        if isinstance(algo, SF2):
            np.subtract(theta, offsets, out=candidates[1])
            if algo.common_random_numbers:
                half = len(self.paths.states) // 2
                self.paths.copy(slice(half), slice(half, None))
        if algo.box:
            candidates.clip(algo.box[0], algo.box[1], out=candidates)
        outcomes = self._trials.run(self._length)
        returns = outcomes.rewards if self._env.episodic else outcomes.rewards / outcomes.durations
        credited = returns.clip(algo.return_clip[0], algo.return_clip[1]) if algo.return_clip else returns
        means = np.add.reduce(credited.reshape(len(candidates), algo.directions, -1), 2) / algo.episodes
        steps, earned = int(np.add.reduce(outcomes.steps)), float(np.add.reduce(returns))
        if self.ranks.count > 1:
            steps, earned, stacked = self.ranks.sum(steps, earned, self.ranks.slot(means))
            means = np.hstack(stacked)
        self.steps, self.earned = self.steps + steps, self.earned + earned
        self.spent += len(returns) * self.ranks.count
        return np.asarray(means)

    def _contrasts(self, returns: Array) -> Array:
        """What multiplies each Δ/δ."""
        if not isinstance(self.algo, SF1):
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
        return {"step_size": self.updater.step_size(self.updates), "perturbation": self.perturbation()}
