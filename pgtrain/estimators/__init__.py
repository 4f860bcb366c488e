"""Algorithms: each turns sample paths into an ascent direction, and they share one update rule."""

from pgtrain.estimators.auto import Auto
from pgtrain.estimators.exact_ascent import Exact
from pgtrain.estimators.ppo import PPO
from pgtrain.estimators.reinforce import Reinforce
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
    "Regenerative",
    "Reinforce",
    "Truncated",
]
