"""Sample paths: where each one stands."""

import numpy as np

from pgtrain.compiler.threads import on_a_cache_line
from pgtrain.env import Array
from pgtrain.simulators.streams import uniforms_at

EVENTS, POLICY = range(2)


class Paths:
    """The state, the age and the two random streams of each path: one for events, one for the policy.

    With scenarios, a path starts from one of its `rows`, which are given as the first and their count.
    """

    free_axes = 1

    def __init__(self, start: Array, counters: Array, kpis: int = 0) -> None:
        self.states = on_a_cache_line(np.tile(start, (len(counters), 1)))
        self.counters = on_a_cache_line(counters)
        self.ages = on_a_cache_line(np.zeros(len(counters), np.int64))
        self.rows = np.zeros((len(counters), 2), np.int64)
        self.kpis = on_a_cache_line(np.zeros((len(counters), max(kpis, 1))))
        """The totals of the steps' vectors of KPIs, which are discounted as rewards are."""

    def draw(self, chosen: Array, stream: int, count: int = 1) -> Array:
        """The next uniform numbers of one of these paths' streams, by (path, draw)."""
        draws = uniforms_at(self.counters[chosen, stream, None] + np.arange(1, count + 1))
        self.counters[chosen, stream] += count
        return draws
