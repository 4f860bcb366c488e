"""Good trunk reservation levels for a link, from a one-dimensional approximation of its occupancy.

The Kaufman–Roberts recursion, with each class admitted only up to its level, is c q(c) = Σₘ ρₘ bₘ q(c − bₘ).
It is exact when every call that fits is accepted, or when all classes have the same bandwidth and duration.
"""

from functools import lru_cache

import numpy as np

from pgtrain.env import Array

CANDIDATES = 128
SWEEPS = 3
FAR = 40
"""Occupancies this many deviations, and this many calls, above the offered load have no mass to count."""


def revenues(capacity: int, bandwidth: Array, load: Array, income: Array, levels: Array) -> Array:
    """Approximate revenue for each row of `levels`. `income` is each class's revenue if none is refused."""
    far = load @ bandwidth + FAR * (np.sqrt(load @ bandwidth**2) + bandwidth.max())
    capacity = int(min(capacity, far))
    occupancy = np.zeros((capacity + 1, len(levels)))
    occupancy[0] = 1.0
    for used in range(1, capacity + 1):
        before = used - bandwidth
        admitted = (before >= 0) & (before <= levels)
        occupancy[used] = (occupancy[np.maximum(before, 0)].T * admitted) @ (load * bandwidth) / used
        if occupancy[used].max() > 1e100:
            occupancy /= np.maximum(occupancy[used], 1.0)
    total = occupancy.sum(axis=0)
    at_most = occupancy.cumsum(axis=0, out=occupancy)
    at_most /= total
    accepted = np.take_along_axis(at_most.T, np.clip(levels, 0, capacity), axis=1) * (levels >= 0)
    return np.asarray(accepted @ income)


@lru_cache
def best_levels(
    sizes: tuple[int, ...],
    arrival_rate: tuple[float, ...],
    departure_rate: tuple[float, ...],
    reward: tuple[float, ...],
    capacity: int,
) -> tuple[int, ...]:
    """For each class, the highest occupancy at which to accept it, or −1 for never. A coordinate search."""
    unit = int(np.gcd.reduce(sizes))
    bandwidth, capacity = np.array(sizes) // unit, capacity // unit
    load, income = np.divide(arrival_rate, departure_rate), np.multiply(arrival_rate, reward)
    levels = capacity - bandwidth
    least_valuable_first = np.argsort(income / np.maximum(load * bandwidth, 1e-300))
    for kind in np.tile(least_valuable_first, SWEEPS):
        options = np.unique(np.linspace(-1, capacity - bandwidth[kind], CANDIDATES).round())[::-1]
        trials = np.tile(levels, (len(options), 1))
        trials[:, kind] = options
        found = revenues(capacity, bandwidth, load, income, trials)
        # Among near ties take the highest level, where calls still arrive and so a gradient can be seen.
        levels = trials[np.argmax(found >= found.max() - 1e-4 * abs(found.max()))]
    return tuple(unit * int(level) for level in levels)
