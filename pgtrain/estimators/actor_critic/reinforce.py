"""REINFORCE (Williams): whole episodes, and d = mean over them of Σₜ αᵗ (Gₜ − baseline) ∇ log μₜ.

Gₜ is the return from step t on and α the task's discount. This is an unbiased estimate of the gradient.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.estimators.actor_critic.experience import BatchLearner
from pgtrain.estimators.actor_critic.ppo import Surrogate
from pgtrain.estimators.learner import Setup
from pgtrain.estimators.returns import discounted_sums
from pgtrain.simulators.mdp import UNCAPPED

if TYPE_CHECKING:
    from pgtrain.estimators.actor_critic.settings import Reinforce

RECORDED_STEPS = 10_000
"""Of an episode with no cap. The critic's value stands for the rest of it."""


class ReinforceLearner(BatchLearner):
    algo: "Reinforce"

    def __init__(self, algo: "Reinforce", setup: Setup) -> None:
        if setup.mdp.longest_episode == UNCAPPED:
            setup = replace(setup, mdp=replace(setup.mdp, time_limit=RECORDED_STEPS))
        super().__init__(algo, setup, algo.episodes, setup.mdp.longest_episode, one_episode=True)
        self.surrogate = Surrogate(self)
        if algo.baseline or self.batch.bootstraps:
            self.critic = Critic(algo, setup, self.batch, algo)

    def advance(self, remaining: int) -> None:
        batch = self.simulate()
        counted = batch.counted()
        steps, discount = len(counted), self.mdp.discount
        rewards, baseline = np.where(counted, batch.rewards[:steps], 0.0), 0.0
        if self.critic:
            before, _, after = self.critic.values(steps)
            rewards += discount * np.where(counted & batch.cut[:steps], after, 0.0)
            baseline = before if self.algo.baseline else 0.0  # type: ignore[assignment]
        returns = discounted_sums(rewards, np.full(steps, discount))
        self.surrogate.advantages[:steps] = discount ** np.arange(steps)[:, None] * (returns - baseline)
        chosen = np.flatnonzero(counted & batch.has_choice[:steps])
        (gradient,) = self.ranks.sum(self.surrogate.gradient(chosen))
        self.updater.ascend(gradient / (self.algo.episodes * self.ranks.count), self.updates)
        if self.critic:
            self.critic.set_targets(returns, counted)
            self.critic.learn(np.flatnonzero(counted), self.updates)
        self.updates += 1
