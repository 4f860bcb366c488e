"""Sums over the future of each step."""

import numpy as np

from pgtrain.env import Array


def discounted_sums(excess: Array, decays: Array, after: float = 0.0) -> Array:
    """wₙ = eₙ + decayₙ · wₙ₊₁ along the first axis, where decayₙ is into the state after step n."""
    weights, later = np.empty_like(excess), after
    for step in reversed(range(len(excess))):
        later = weights[step] = excess[step] + decays[step] * later
    return weights
