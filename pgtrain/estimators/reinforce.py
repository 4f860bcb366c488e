"""REINFORCE (Williams): whole episodes, and d = mean over them of Σₜ αᵗ (Gₜ − baseline) ∇ log μₜ.

Gₜ is the return from step t on and α the task's discount. This is an unbiased estimate of the gradient.
"""

from dataclasses import dataclass

import numpy as np

from pgtrain.checks import InputError, flag, whole
from pgtrain.env import Env
from pgtrain.estimators.batched import BatchLearner, credits
from pgtrain.estimators.critic import Critic, CriticOptions
from pgtrain.estimators.learner import Algorithm, Learner, choose_engine
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.safeguards import SafeguardOptions
from pgtrain.estimators.updates import Updater
from pgtrain.policy import Policy


@dataclass(kw_only=True)
class Reinforce(Algorithm, CriticOptions, SafeguardOptions):
    episodes: int = 32
    baseline: bool = True
    """Whether to subtract the critic's value of the state."""
    optimizer: str | None = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_critic()
        self.check_safeguards()
        self.episodes = whole("algo.episodes", self.episodes, at_least=1)
        self.baseline = flag("algo.baseline", self.baseline)

    def check(self, env: Env) -> None:
        super().check(env)
        if not env.episodic:
            name = type(env).__name__
            raise InputError(
                f"algo=reinforce needs episodes, and {name} never ends: use algo=discounted or ppo."
            )

    def start(self, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks = ALONE) -> Learner:
        return ReinforceLearner(self, env, policy, choose_engine(engine, env, policy), seed, ranks)


class ReinforceLearner(BatchLearner):
    def __init__(
        self, algo: Reinforce, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks
    ) -> None:
        updater = Updater(algo, policy, 0.1 * policy.stride, half_life=2000)
        super().__init__(
            algo,
            env,
            policy,
            updater,
            engine,
            seed,
            ranks,
            algo.episodes,
            env.longest_episode,
            one_episode=True,
        )
        self.algo = algo
        self.default_budget = self.affordable(3000 * algo.episodes * env.longest_episode // 4)
        if algo.baseline or self.batch.bootstraps:
            self.critic = Critic(algo, env, policy, self.batch, seed, updater.half_life, ranks)

    def advance(self, remaining: int) -> None:
        batch = self.simulate()
        counted = batch.counted()
        steps = len(counted)
        rewards, baseline = np.where(counted, batch.rewards[:steps], 0.0), 0.0
        if self.critic:
            before, _, after = self.critic.values(steps)
            rewards += self.discount * np.where(counted & batch.cut[:steps], after, 0.0)
            baseline = before if self.algo.baseline else 0.0  # type: ignore[assignment]
        returns = credits(rewards, np.full(steps, self.discount))
        self.surrogate.advantages[:steps] = self.discount ** np.arange(steps)[:, None] * (returns - baseline)
        chosen = np.flatnonzero(counted & batch.has_choice[:steps])
        (gradient,) = self.ranks.sum(self.surrogate.gradient(chosen))
        self.updater.ascend(gradient / (self.algo.episodes * self.ranks.count), self.updates)
        if self.critic:
            self.critic.aim(returns, counted)
            self.critic.learn(np.flatnonzero(counted), self.updates)
        self.updates += 1
