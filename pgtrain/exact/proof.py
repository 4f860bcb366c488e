"""A bound on the error of an optimum, from how nearly its values meet the Bellman equations.

A pair's advantage is A = r − λτ + γPv − v. At an exact solution the chosen pairs have A = 0, and no pair has
more. Whatever v is, the true optimum is the one found plus the optimum of the same model with A for its
rewards. So the largest A bounds the error, as in Odoni (1969). Where states of very different sizes make that
loose, the model of advantages is solved too. Each A is first widened by what rounding could have done to it.
"""

from dataclasses import replace

import numpy as np

from pgtrain.env import Array
from pgtrain.exact import average, episodes
from pgtrain.exact.model import Model, OutOfReach

ROUNDING = 4 * np.finfo(float).eps
TIGHT = 1e-7
"""A first bound within this share of the optimum is not sharpened."""
LONGEST_SWAY = 1e9
"""Differential rewards of this many steps' worth make a real advantage look like a tie."""
TILTS = 10.0 ** np.arange(-12, -6)


def _advantages(model: Model, values: Array, charges: Array | float = 0.0) -> tuple[Array, Array]:
    """With the most that rounding can have moved each."""
    discount, own = model.mdp.objective.discount, model.by_pair(values)
    terms = np.abs(model.rewards) + np.abs(charges) + model.transitions @ np.abs(values) + np.abs(own)
    rounding = ROUNDING * np.sqrt(np.diff(model.transitions.indptr) + 1) * terms
    return model.rewards - charges + discount * (model.transitions @ values) - own, rounding


def _tilted(advantages: Array, excess: Array) -> float:
    """The largest advantage, with v scaled by whichever 1 − ε makes that least.

    Scaling moves A by ε (r − λτ − A). Far states have the largest errors, but also the most extreme rewards.
    """
    slope = excess - advantages
    return float(min((advantages + tilt * slope).max() for tilt in (0.0, *TILTS, *-TILTS)))


def of_a_gain(model: Model, values: average.Values, chosen: Array) -> float:
    gain, charges = float(model.start @ values.gain), model.by_pair(values.gain) * model.durations
    advantages, rounding = _advantages(model, values.differential, charges)
    lasts = model.durations > 0
    if not np.ptp(values.gain) and lasts.all():
        above, below = (advantages + rounding) / model.durations, (rounding - advantages) / model.durations
        excess = (model.rewards - charges) / model.durations
        if (bound := max(_tilted(above, excess), _tilted(below[chosen], -excess[chosen]))) <= TIGHT * abs(
            gain
        ):
            return bound
    sway = np.abs(values.differential).max()
    if sway > LONGEST_SWAY * np.abs(model.rewards[chosen]).max():
        return float(np.ptp(model.rewards) / model.durations.mean())
    highest = average.optimise(replace(model, rewards=charges + advantages + rounding), chosen)[0].gain
    lowest = average.evaluate(
        replace(model, rewards=charges + advantages - rounding), model.weights_on(chosen)
    ).gain
    return float(max(model.start @ highest - gain, gain - model.start @ lowest) + average.TIE * abs(gain))


def best_rival(model: Model, returns: Array) -> tuple[float, Array]:
    """With no discount: the most that any policy earns beyond these returns, and that policy's plan.

    An advantage too small to count in one step adds up over a long episode. Rounding is not added on a loop
    that pays nothing in all, since there it would add up for ever.
    """
    advantages, rounding = _advantages(model, returns)
    try:
        widened = advantages + np.where(model.rewards == 0, -rounding, rounding)
        leads, plan = episodes.optimise(replace(model, rewards=widened))
    except OutOfReach:
        leads, plan = episodes.optimise(replace(model, rewards=advantages - rounding))
    return max(float(model.start @ leads), 0.0), plan


def of_a_return(model: Model, returns: Array, plan: Array) -> float:
    mdp, chosen = model.mdp, plan[0]
    if mdp.objective.horizon:  # Backward induction is the Bellman equations, and has only rounding.
        visits = episodes.pair_visits(model, map(model.weights_on, plan))
        return float(
            ROUNDING
            * (mdp.objective.horizon + np.diff(model.transitions.indptr).max())
            * (visits @ np.abs(model.rewards))
        )
    advantages, rounding = _advantages(model, returns)
    above, below = advantages + rounding, (rounding - advantages)[chosen]
    worst = np.maximum(np.maximum.reduceat(above, model.first_pair[:-1]), below)
    if mdp.objective.discount == 1:
        own = episodes.pair_visits(model, [model.weights_on(chosen)]) @ model.by_pair(worst)
        return float(own + best_rival(model, returns)[0])
    if (bound := float(worst.max() / (1 - mdp.objective.discount))) <= TIGHT * abs(model.start @ returns):
        return bound
    highest = episodes.optimise(replace(model, rewards=above), chosen)[0]
    lowest = episodes.values(replace(model, rewards=advantages - rounding), model.weights_on(chosen))
    return float(max(model.start @ highest, -model.start @ lowest) + ROUNDING * model.start @ np.abs(returns))
