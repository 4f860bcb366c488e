"""REINFORCE (Williams): whole episodes, and d = mean over them of Σₜ αᵗ (Gₜ − baseline) ∇ log μₜ.

Gₜ is the return from step t on and α the task's discount. This is an unbiased estimate of the gradient.
"""

from dataclasses import dataclass, replace

import numpy as np

from pgtrain.core.checks import InputError, flag, setting, whole
from pgtrain.estimators.actor_critic.critic import CriticOptions
from pgtrain.estimators.actor_critic.experience import BatchLearner
from pgtrain.estimators.actor_critic.ppo import Surrogate
from pgtrain.estimators.actor_critic.shared_critic import critic_for
from pgtrain.estimators.learner import MOST_PATHS, Learner, Setup
from pgtrain.estimators.returns import discounted_sums
from pgtrain.estimators.safeguards import SimulatingAlgorithm
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import UNCAPPED

RECORDED_STEPS = 10_000
"""Of an episode with no cap. The critic's value stands for the rest of it."""


@dataclass(kw_only=True)
class Reinforce(CriticOptions, SimulatingAlgorithm):
    """REINFORCE: an unbiased gradient from whole episodes, for tasks whose episodes are short.

    Args:
        episodes: episodes an update.
        baseline: whether to subtract the critic's value of each state.

    Example:
        >>> Reinforce(episodes=100).baseline
        True
    """

    episodes: int = setting(32, whole, at_least=1, at_most=MOST_PATHS)
    baseline: bool = setting(True, flag)
    optimizer: str | None = "adam"

    def validate(self, mdp: MDP) -> None:
        super().validate(mdp)
        if not mdp.objective.episodic:
            hint = " If its runs return, episodic = True makes each an episode." if mdp.external else ""
            raise InputError(
                f"algo=reinforce needs episodes, and {mdp.name} never ends: use algo=discounted or ppo.{hint}"
            )

    def learner(self, setup: Setup) -> Learner:
        return ReinforceLearner(self, setup)


class ReinforceLearner(BatchLearner):
    algo: Reinforce

    def __init__(self, algo: Reinforce, setup: Setup) -> None:
        if setup.mdp.objective.longest_episode == UNCAPPED:
            capped = replace(setup.mdp.objective, time_limit=RECORDED_STEPS)
            setup = replace(setup, mdp=replace(setup.mdp, objective=capped))
        super().__init__(algo, setup, algo.episodes, setup.mdp.objective.longest_episode, one_episode=True)
        self.surrogate = Surrogate(self)
        if algo.baseline or self.trajectory.bootstraps:
            self.critic = critic_for(setup.mdp)(algo, setup, self.trajectory, algo)

    def advance(self, remaining: int) -> None:
        trajectory = self.simulate()
        counted = trajectory.counted()
        steps, discount = len(counted), self.mdp.objective.discount
        rewards, baseline = np.where(counted, trajectory.rewards[:steps], 0.0), 0.0
        if self.critic:
            before, _, after = self.critic.values(steps)
            rewards += discount * np.where(counted & trajectory.cut[:steps], after, 0.0)
            baseline = before if self.algo.baseline else 0.0  # type: ignore[assignment]
        returns = discounted_sums(rewards, np.full(steps, discount))
        self.surrogate.advantages[:steps] = discount ** np.arange(steps)[:, None] * (returns - baseline)
        chosen = np.flatnonzero(counted & trajectory.has_choice[:steps])
        (gradient,) = self.ranks.sum(self.surrogate.gradient(chosen))
        self.updater.ascend(gradient / (self.algo.episodes * self.ranks.count), self.updates)
        if self.critic:
            self.critic.set_targets(returns, counted)
            self.critic.learn(np.flatnonzero(counted), self.updates)
        self.updates += 1
