"""Estimators that learn from batches, with a critic. Read `ppo.py` first, and then `reinforce.py`."""

from pgtrain.estimators.actor_critic.reinforce import Reinforce
from pgtrain.estimators.actor_critic.settings import PPO

__all__ = ["PPO", "Reinforce"]
