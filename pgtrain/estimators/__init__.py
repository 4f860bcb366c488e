"""Algorithms. Each turns sample paths into an ascent direction, and all share one update rule.

traces/        likelihood ratios along one long path: Regenerative, Online, Discounted, Truncated
smoothed/      perturbed parameters: SF1, SF2
actor_critic/  batches and a learned value: PPO, Reinforce

`Exact` ascends the exact gradient, `Pathwise` backpropagates through the model, and
`Auto` races those that suit the model.
"""

from pgtrain.estimators.actor_critic import PPO, Reinforce
from pgtrain.estimators.auto import Auto
from pgtrain.estimators.exact_ascent import Exact
from pgtrain.estimators.pathwise import Pathwise
from pgtrain.estimators.smoothed import SF1, SF2
from pgtrain.estimators.traces import Discounted, Online, Regenerative, Truncated

__all__ = [
    "PPO",
    "SF1",
    "SF2",
    "Auto",
    "Discounted",
    "Exact",
    "Online",
    "Pathwise",
    "Regenerative",
    "Reinforce",
    "Truncated",
]
