"""Proximal policy optimisation (Schulman and others), with generalised advantage estimation.

δ = r + α V(next) − V       for an episodic task with discount α
δ = r − λ̃τ + V(next) − V    for a continuing system, where V is the differential value
Aₜ = δₜ + α · gae · Aₜ₊₁, within an episode
"""

from dataclasses import dataclass

import numpy as np

from pgtrain.checks import InputError, flag, number, optional, whole
from pgtrain.env import Array, Env
from pgtrain.estimators.batched import BatchLearner, credits
from pgtrain.estimators.critic import Critic, CriticOptions
from pgtrain.estimators.learner import Algorithm, Learner, choose_engine
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.safeguards import SafeguardOptions
from pgtrain.estimators.updates import Updater, harmonic
from pgtrain.policy import Policy
from pgtrain.simulation.batch import Batch
from pgtrain.simulation.paths import compiles
from pgtrain.simulation.streams import Purpose
from pgtrain.simulation.threads import WORK_WORTH_A_THREAD, Pair

UNDISCOUNTED_STAND_IN = 0.99
ENTROPY = 0.05
LONGEST_CLOCK = 2000


@dataclass(kw_only=True)
class PPO(Algorithm, CriticOptions, SafeguardOptions):
    paths: int | None = None
    window: int = 128
    """Steps of each path in a batch."""
    epochs: int | None = None
    minibatches: int = 4
    clip_ratio: float = 0.2
    gae: float | None = None
    """By default advantages look a tenth of a mixing time ahead, but between 20 and 50 steps."""
    discount: float | None = None
    """α. By default the task's own; 0.99 for undiscounted episodes; and 1 for a continuing system."""
    entropy: float | None = None
    """The weight of the entropy bonus, against advantages of deviation 1. It fades faster than the steps."""
    warm_up: int | None = None
    """Updates in which only the critic learns. An untrained one can talk a policy into a corner for good."""
    robust: bool | None = None
    """Whether to use the form in `robust_ppo`. By default, only where random play runs away or is trapped."""
    clock_steps: int | None = None
    """In that form, the length of an episode, if the critic is to know the time."""
    optimizer: str | None = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_critic()
        self.check_safeguards()
        self.robust = optional(flag, "algo.robust", self.robust)
        self.clock_steps = optional(whole, "algo.clock_steps", self.clock_steps, at_most=LONGEST_CLOCK)
        if self.clock_steps and not self.robust:
            raise InputError("algo.clock_steps belongs to the robust form: add algo.robust=true.")
        self.paths = optional(whole, "algo.paths", self.paths, at_least=1)
        self.window = whole("algo.window", self.window, at_least=1)
        self.epochs = optional(whole, "algo.epochs", self.epochs, at_least=1)
        self.minibatches = whole("algo.minibatches", self.minibatches, at_least=1)
        self.clip_ratio = number("algo.clip_ratio", self.clip_ratio, above=0)
        self.gae = optional(number, "algo.gae", self.gae, at_least=0, at_most=1)
        self.discount = optional(number, "algo.discount", self.discount, at_least=0, at_most=1)
        self.warm_up = optional(whole, "algo.warm_up", self.warm_up)
        self.entropy = optional(number, "algo.entropy", self.entropy, at_least=0)

    def start(self, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks = ALONE) -> Learner:
        from pgtrain.estimators.robust_ppo import RobustLearner  # It builds on this file.

        kind = RobustLearner if self.robust else PPOLearner
        return kind(self, env, policy, choose_engine(engine, env, policy), seed, ranks)


def _uneventful(batch: Batch) -> bool:
    """Whether every step paid the same and ended nothing. The advantages are then the critic's own noise."""
    alike = batch.rewards.size > 1 and not (np.ptp(batch.rewards) or np.ptp(batch.durations))
    return bool(alike and not (batch.ended & ~batch.cut).any())


class PPOLearner(BatchLearner):
    saved = (*BatchLearner.saved, "generator")
    critic: Critic

    def __init__(self, algo: PPO, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks) -> None:
        cheap = compiles(env)
        self.algo, self.epochs = algo, algo.epochs or (1 if cheap else 10)
        # Smaller steps for more passes, which would otherwise fit the batch's noise.
        updater = Updater(algo, policy, 0.06 * policy.stride / self.epochs**0.5, 200 if cheap else 100)
        paths = algo.paths or (128 if cheap else 8)
        super().__init__(
            algo,
            env,
            policy,
            updater,
            engine,
            seed,
            ranks,
            paths,
            algo.window,
            keeps_states=algo.looks_ahead(env),
        )
        own = (UNDISCOUNTED_STAND_IN if env.discount == 1 else env.discount) if env.episodic else 1.0
        self._decay = own if algo.discount is None else algo.discount
        self._gae = 1 - 1 / min(max(env.mixing_steps / 10, 20), 50) if algo.gae is None else algo.gae
        self._entropy = (
            (ENTROPY if env.action_bounds is None else 0.0) if algo.entropy is None else algo.entropy
        )
        self._warm_up = max(10 // self.epochs, 2) if algo.warm_up is None else algo.warm_up
        self.critic = Critic(algo, env, policy, self.batch, seed, updater.half_life, ranks, self.first_life)
        self.generator = np.random.default_rng([seed, Purpose.UPDATES])
        self._side_by_side = Pair()
        self.default_budget = self.affordable(15_000_000)

    def advance(self, remaining: int) -> None:
        algo, batch = self.algo, self.simulate()
        advantages, targets = self.advantages(batch)
        has_choice = batch.has_choice[:-1]
        seen, (count, mean, variance) = self.ranks.moments(targets, advantages[has_choice])
        self.critic.aim(targets, seen=seen)
        centre, spread = (mean, variance**0.5) if count > 1 else (0.0, abs(mean))
        self.surrogate.advantages[:] = (advantages - centre) / (spread or 1.0)
        moves = self.updates >= self._warm_up and not _uneventful(batch)
        orders = (self.generator.permutation(advantages.size) for _ in range(self.epochs))
        parts = [
            rows for order in orders for rows in np.array_split(order, min(algo.minibatches, len(order)))
        ]
        chosen = [rows[has_choice.ravel()[rows]] if moves else rows[:0] for rows in parts]
        if self.ranks.count == 1 and 2 * len(parts[0]) < WORK_WORTH_A_THREAD <= advantages.size:
            # One step is too small to share among threads, but the two networks need not wait for each other.
            self._side_by_side(lambda: self._train_policy(chosen), lambda: self._train_critic(parts))
        else:
            for pair in zip(parts, chosen, strict=True):
                self._learn(*pair)
        self.updates += 1

    def _train_policy(self, parts: list[Array]) -> None:
        for rows in filter(len, parts):
            gradient = self.surrogate.gradient(rows, self.algo.clip_ratio, *self.bonuses())
            self.updater.ascend(gradient / len(rows), self.updates)

    def _train_critic(self, parts: list[Array]) -> None:
        for rows in parts:
            self.critic.learn(rows, self.updates)

    def _learn(self, rows: Array, chosen: Array) -> None:
        """One step for the critic on `rows`, and one for the policy on `chosen`, in one exchange."""
        gradient = np.zeros_like(self.updater.current())
        if len(chosen):
            gradient = self.surrogate.gradient(chosen, self.algo.clip_ratio, *self.bonuses())
        descent, gradient, count = self.ranks.sum(self.critic.descent(rows), gradient, len(chosen))
        self.critic.updater.ascend(descent / (len(rows) * self.ranks.count), self.updates)
        if count:
            self.updater.ascend(gradient / count, self.updates)

    def bonuses(self) -> tuple[float, float]:
        """The weights of the entropy and of the barrier."""
        return self._entropy * harmonic(1.0, self.updater.half_life, self.updates) ** 2, 0.0

    def advantages(self, batch: Batch) -> tuple[Array, Array]:
        """A, and the critic's target A + V, for every step of the batch."""
        before, rewards, after = self.critic.values(len(batch.rewards))
        advantages = self.faded_errors(batch, rewards + self._decay * after - before, self._gae)
        return advantages, advantages + before

    def faded_errors(self, batch: Batch, errors: Array, gae: float) -> Array:
        if batch.episodic:
            return credits(errors, self._decay * gae * ~batch.ended)
        error, time = self.ranks.sum(errors.sum(), batch.durations.sum())
        errors -= error / time * batch.durations
        return credits(errors, np.full(len(errors), self._decay * gae))
