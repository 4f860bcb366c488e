"""`algo=ppo`, in either of its forms."""

from dataclasses import dataclass

from pgtrain.estimators.actor_critic.ppo import PPOLearner, PPOOptions
from pgtrain.estimators.actor_critic.robust_ppo import RobustLearner
from pgtrain.estimators.learner import Learner, Setup


@dataclass(kw_only=True)
class PPO(PPOOptions):
    """Proximal policy optimisation: for a network, or a system that mixes slowly. It suits any model.

    Example:
        >>> PPO(paths=64, entropy=0.01).window
        128
    """

    def learner(self, setup: Setup) -> Learner:
        return (RobustLearner if self.robust else PPOLearner)(self, setup)
