"""What a torch policy would do in each of a list of states."""

import numpy as np
import torch

from pgtrain.env import Array
from pgtrain.policies.policy import Policy

ROWS_AT_ONCE = 65_536


@torch.no_grad()
def policy_probs(policy: Policy, observations: Array, masks: Array) -> Array:
    """(rows, heads, choices), summing to 1 in double precision whatever the module's own."""
    probs = np.zeros(masks.shape)
    for first in range(0, len(probs), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        inputs = policy.tensor(observations[rows])
        log_probs = policy.log_probs(inputs, torch.from_numpy(masks[rows]).to(inputs.device))
        probs[rows] = log_probs.cpu().double().softmax(-1).numpy()
    return probs


@torch.no_grad()
def likeliest_actions(policy: Policy, observations: Array, masks: Array) -> Array:
    """(rows, heads), as the model is given them."""
    actions = np.zeros(masks.shape[:2])
    for first in range(0, len(actions), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        inputs = policy.tensor(observations[rows])
        exact, feasible = (torch.from_numpy(part[rows]).to(inputs.device) for part in (observations, masks))
        distribution = policy.distribution(policy(inputs), feasible)
        actions[rows] = policy.action_from(distribution, None, exact, feasible).cpu().numpy()
    return actions
