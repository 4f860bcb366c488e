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


def kth_largest(scores: Array, k: int, room: Array) -> float:
    """By Hoare's selection, on a copy in `room`."""
    for place in range(len(room)):
        room[place] = scores[place]
    first, last = 0, len(room) - 1
    while first < last:
        pivot, left, right = room[k - 1], first, last
        while left <= right:
            while room[left] > pivot:
                left += 1
            while room[right] < pivot:
                right -= 1
            if left <= right:
                room[left], room[right] = room[right], room[left]
                left, right = left + 1, right - 1
        first, last = left if right < k - 1 else first, right if left >= k else last
    return float(room[k - 1])


def ranked_actions(masks: Array, ranks: Array) -> Array:
    """`nth_action` for many rows at once."""
    actions = np.zeros(masks.shape[:2], np.int64)
    for head in reversed(range(masks.shape[1])):
        ranks, skip = np.divmod(ranks, masks[:, head].sum(axis=1))
        actions[:, head] = (masks[:, head].cumsum(axis=1) > skip[:, None]).argmax(axis=1)
    return actions
