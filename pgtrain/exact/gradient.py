"""The exact gradient of the objective, and the exact mean direction of a biased trace estimator.

Each is Σ c(i, u) ∇μ(u | i) over the pairs. For reward per unit time c = π(i) Q(i, u) / mean duration, with
Q = r − λτ + Σⱼ pᵢⱼ vⱼ. A trace with a decay sees decay(j) · v′ⱼ in place of vⱼ,
where v′ = r − λτ + P · decay · v′.
"""

from typing import cast

import numpy as np
import torch
from scipy import sparse

from pgtrain.actions.choices import MaskedCategorical
from pgtrain.env import Array
from pgtrain.exact import average, episodes, linear
from pgtrain.exact.model import Model
from pgtrain.policies.policy import Policy, flat_gradient
from pgtrain.policies.process import RewardProcess
from pgtrain.rollout.policy_query import ROWS_AT_ONCE


def exact_gradient(model: Model, policy: Policy) -> Array:
    """Flat, in parameter order."""
    model, weights = model.priced_by(policy), model.weights_of(policy)
    if model.mdp.objective.episodic:
        return _differentiate(model, policy, episodes.sensitivities(model, weights))
    values, (rates, visits) = average.evaluate(model, weights), average.occupancy(model, weights)
    worth = (
        model.rewards - model.by_pair(values.gain) * model.durations + model.transitions @ values.differential
    )
    # Where there are several recurrent classes, a transient state's action also decides which is reached.
    sensitivities = model.by_pair(rates) * worth + model.by_pair(visits) * (model.transitions @ values.gain)
    return _differentiate(model, policy, sensitivities) + _reward_gradient(model, policy, rates)


def mean_direction(model: Model, policy: Policy, decays: Array, resets: bool = True) -> Array:
    """A trace estimator's mean per unit time at λ̃ = λ, given the decay into each state."""
    model, weights = model.priced_by(policy), model.weights_of(policy)
    mix, (rates, _) = model.mix(weights), average.occupancy(model, weights)
    excess = model.rewards - average.evaluate(model, weights).gain[model.owner] * model.durations
    decayed = model.transitions @ sparse.diags_array(decays)
    among = sparse.csr_array(mix @ decayed)
    matrix = sparse.eye_array(model.size, format="csr") - among
    work = linear.elimination_work(among)
    if isinstance(policy, RewardProcess):
        # The score of a move to j counts in full unless j regenerates; only older scores decay on the way in.
        future = linear.solve(matrix, mix @ (decayed.sum(axis=1) * excess), work)
        worth = (excess + model.transitions @ future) * (model.transitions @ ~(model.regenerates & resets))
    else:
        worth = excess + decayed @ linear.solve(matrix, mix @ excess, work)
    return _differentiate(model, policy, model.by_pair(rates) * worth) + _reward_gradient(
        model, policy, rates
    )


def _differentiate(model: Model, policy: Policy, sensitivities: Array) -> Array:
    """∇ Σ sensitivity · μ(pair), some states at a time."""
    total = 0.0
    for first in range(0, model.size, ROWS_AT_ONCE):
        end = min(first + ROWS_AT_ONCE, model.size)
        pairs = slice(model.first_pair[first], model.first_pair[end])
        logits = policy(policy.tensor(model.observations[first:end]))
        parts = model.masks[first:end], model.owner[pairs] - first, model.actions[pairs], sensitivities[pairs]
        masks, rows, actions, factors = (torch.from_numpy(part).to(logits.device) for part in parts)
        probs = cast(MaskedCategorical, policy.distribution(logits.double(), masks)).log_probs.exp()
        chances = probs[rows[:, None].long(), torch.arange(probs.shape[1]), actions.long()].prod(1)
        total += flat_gradient(factors @ chances, policy).astype(float)
    return np.asarray(total)


def _reward_gradient(model: Model, policy: Policy, rates: Array) -> Array | float:
    """Σ π(i) ∇gᵢ, for a process whose rewards depend on θ."""
    if not isinstance(policy, RewardProcess):
        return 0.0
    return flat_gradient(policy.tensor(rates) @ policy.chain()[1][model.states[:, 0]], policy)
