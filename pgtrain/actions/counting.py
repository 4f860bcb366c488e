"""Count and number the feasible actions under a mask of shape (heads, choices)."""

import numpy as np

from pgtrain.env import Array


def count_actions(mask: Array) -> float:
    actions = 1.0
    for head in range(len(mask)):
        feasible = 0
        for choice in range(mask.shape[1]):
            feasible += mask[head, choice]
        actions *= feasible
    return actions


def nth_action(mask: Array, rank: int, action: Array) -> None:
    """Write the feasible action with this rank, counting with the last head fastest."""
    for head in range(len(mask) - 1, -1, -1):
        feasible = int(count_actions(mask[head : head + 1]))
        skip, rank = rank % feasible, rank // feasible
        for choice in range(mask.shape[1]):
            if mask[head, choice] and skip >= 0:
                action[head] = choice
                skip -= 1


def ranked_actions(masks: Array, ranks: Array) -> Array:
    """`nth_action` for many rows at once."""
    actions = np.zeros(masks.shape[:2], np.int64)
    for head in reversed(range(masks.shape[1])):
        ranks, skip = np.divmod(ranks, masks[:, head].sum(axis=1))
        actions[:, head] = (masks[:, head].cumsum(axis=1) > skip[:, None]).argmax(axis=1)
    return actions
