"""Ordinary Python and NumPy, as people type it. Each method gives a number, and may change the state."""

# ruff: noqa: B905, RUF005, RUF009

import math
from collections import namedtuple
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import pgtrain

COSTS = {"a": 1, "b": 2.5}
RATES = [0.1, 0.2, 0.3]
TABLE = {0: 1.0, 1: 2.0, 2: 4.0}
GRID = [[1, 2], [3, 4]]
MOVES = {0: (0, 1), 1: (1, 0), 2: (-1, 0)}
JOBS = [{"w": 1, "p": 0.5}, {"w": 2, "p": 0.25}]
State = namedtuple("State", "a b c")


class Arrivals(NamedTuple):
    rate: float
    n: int


@dataclass
class Item:
    price: float
    size: int
    name: str = "thing"

    def worth(self, k):
        return self.price * k

    @property
    def double(self):
        return 2 * self.price


@dataclass(frozen=True)
class Settings:
    h: float = 1.5
    k: int = 2


SETTINGS = Settings()


def helper(x, k=2):
    return sum(v * k for v in x)


@dataclass
class Idioms(pgtrain.Env):
    mode: str = "lifo"
    cap: int | None = None
    costs: dict = field(default_factory=lambda: {"order": 3, "hold": 1.5})
    by_number: dict = field(default_factory=lambda: {0: 1.0, 1: 2, 2: 3.5})
    by_pair: dict = field(default_factory=lambda: {(0, 0): 1.0, (0, 1): 2, (1, 1): 3.5})
    nested: dict = field(default_factory=lambda: {"a": {"x": 1, "y": [1, 2]}, "b": {"x": 2.5, "y": [3]}})
    items: list = field(default_factory=lambda: [Item(1, 2), Item(2.5, 3, "b"), Item(4, 1)])
    dicts: tuple = ({"fare": 100, "legs": [0]}, {"fare": 87.5, "legs": [0, 1]})
    streams: list = field(default_factory=lambda: [Arrivals(0.5, 1), Arrivals(1, 2)])
    p: Arrivals = Arrivals(0.5, 3)
    settings: Settings = Settings()
    rates: tuple = (1, 2.5, 3)
    ints: tuple = (1, 2, 3)
    chances: list = field(default_factory=lambda: [0.2, 0.3, 0.5])
    matrix: tuple = ((0.5, 0.5, 0), (0.1, 0.2, 0.7), (0, 0, 1))
    ragged: list = field(default_factory=lambda: [[0], [1, 2], []])
    kinds: tuple = ("fast", "slow", "fast")
    goals: frozenset = frozenset({1, 2})
    pairs: list = field(default_factory=lambda: [(0, 1.5), (2, 0.5)])
    cells: frozenset = frozenset({(0, 1), (2, 2)})
    start = (1, 2, 0)
    choices = 3

    @staticmethod
    def twice(x):
        return 2 * x

    @classmethod
    def thrice(cls, x):
        return 3 * x

    def unpack(self, state):
        return State(*state)

    def reductions(self, state, a, rng):
        return (
            int(any(x > 1 for x in state))
            + all(x > 0 for x in state)
            + sum(x * x for x in state if x)
            + min(x - a for x in state)
            + max(abs(x) for x in state)
        )

    def zipped_generators(self, state, a, rng):
        return sum(c * x for c, x in zip(self.rates, state))

    def reversed_items(self, state, a, rng):
        return sum(x for x in reversed(state)) + sum(reversed(self.ints))

    def reversed_ranges(self, state, a, rng):
        r = 0
        for i in reversed(range(1, 3)):
            r = 2 * r + state[i]
        for x in reversed(self.chances):
            r = 2 * r + x
        return r

    def truth_as_a_number(self, state, a, rng):
        return float(state[0] > 1) + int(state[1] == 1) + float(a) + bool(a)

    def text_options(self, state, a, rng):
        r = 1 if self.mode == "lifo" else 2
        if self.mode in ("fifo", "x"):
            r += 1
        if self.mode != "a":
            r += 3
        return r

    def dict_by_text(self, state, a, rng):
        return self.costs["order"] * a + self.costs["hold"] + self.costs.get("none", 0)

    def dict_by_number(self, state, a, rng):
        return self.by_number[a] + self.by_number.get(state[0] + 1, 0) + (a in self.by_number)

    def dict_by_pair(self, state, a, rng):
        return self.by_pair.get((a, state[0]), 0.0) + self.by_pair[0, 1]

    def dict_views(self, state, a, rng):
        return sum(self.costs.values()) + sum(v for k, v in self.by_number.items() if k > a)

    def nested_dicts(self, state, a, rng):
        return self.nested["a"]["x"] + sum(self.nested["b"]["y"]) + self.nested["a" if a else "b"]["x"]

    def list_of_dataclasses(self, state, a, rng):
        return (
            self.items[a].price * self.items[a].size
            + sum(i.worth(a) for i in self.items)
            + self.items[a].double
        )

    def loop_over_dataclasses(self, state, a, rng):
        r = 0
        for k, item in enumerate(self.items):
            r += item.price * state[k] * (item.name == "b")
        return r

    def list_of_dicts(self, state, a, rng):
        d = self.dicts[a % 2]
        return d["fare"] + sum(state[leg] for leg in d["legs"]) + len(d["legs"]) + len(self.dicts)

    def named_tuples(self, state, a, rng):
        r = self.streams[a % 2].rate + self.p.n + self.p[0] + sum(p.n for p in self.streams)
        rate, n = self.p
        r += rate * n
        return r

    def dataclass_parameters(self, state, a, rng):
        return self.settings.h * self.settings.k + SETTINGS.h

    def tuples_as_arrays(self, state, a, rng):
        return (
            np.dot(self.rates, state)
            + (state * self.rates).sum()
            + np.sum(self.rates)
            + np.max(self.ints)
            + state @ self.rates
        )

    def nested_tuples(self, state, a, rng):
        return rng.choice(3, p=self.matrix[state[0]]) + self.matrix[a][1]

    def ragged_lists(self, state, a, rng):
        return sum(state[j] for j in self.ragged[a]) + len(self.ragged[a])

    def membership(self, state, a, rng):
        return int(self.kinds[a] == "fast") + (a in self.goals) + (a in self.ints) + (a in [0, 2])

    def list_of_records(self, state, a, rng):
        return sum(state[i] * w for i, w in self.pairs)

    def set_of_pairs(self, state, a, rng):
        return (a, state[0]) in self.cells

    def optional_number(self, state, a, rng):
        return min(state[0], self.cap) if self.cap is not None else state[0]

    def replaced_fields(self, state, a, rng):
        s = State(*state)
        s = s._replace(a=(s.a + a) % 3)
        state[:] = s
        return s.b

    def state_as_a_named_tuple(self, state, a, rng):
        s = self.unpack(state)
        state[:] = State(a=s.b, b=s.c, c=a)
        return s.a

    def static_methods(self, state, a, rng):
        return self.twice(a) + self.thrice(a)

    def global_constants(self, state, a, rng):
        return COSTS["a"] + COSTS["b"] * RATES[a] + GRID[a % 2][1] + helper(state) + helper(state, k=3)

    def global_dict(self, state, a, rng):
        return TABLE[a]

    def global_dict_of_tuples(self, state, a, rng):
        dx, dy = MOVES[a]
        return dx + 2 * dy

    def global_list_of_dicts(self, state, a, rng):
        return JOBS[a % 2]["w"] * JOBS[0]["p"]

    def unpacked_state(self, state, a, rng):
        x, y, z = state
        state[:] = [y, z, a]
        return max(x, y, z, 0.5) + min([x, y]) + sum([x, y, 0.5])

    def state_as_a_list(self, state, a, rng):
        q = list(state)
        q.append(a)
        r = q.pop(0)
        state[:] = q
        return r

    def to_list(self, state, a, rng):
        q = state.tolist()
        return q[0]

    def starred(self, state, a, rng):
        head, *rest = state
        state[:] = [*rest, a]
        return head

    def concatenated(self, state, a, rng):
        state[:] = np.concatenate([state[1:], [a]])
        return state[0]

    def joined_by_r(self, state, a, rng):
        state[:] = np.r_[state[1:], a]
        return state[0]

    def shifted(self, state, a, rng):
        state[:-1] = state[1:]
        state[-1] = a
        return np.clip(state[0], 0, 1) + np.clip(state, 0, 1).sum()

    def starred_lists(self, state, a, rng):
        q = [*state[1:], a]
        state[:] = q
        r = q[0]
        x, *mid, y = state
        r += x + mid[0] + y + len(mid + [1])
        return r

    def keys(self, state, a, rng):
        return min(range(3), key=lambda i: state[i]) + max(self.items, key=lambda i: i.price).size

    def choice_from_lists(self, state, a, rng):
        return (
            rng.choice([-1, 1])
            + rng.choice([0, 1, 2], p=[0.2, 0.3, 0.5])
            + rng.choice(self.rates)
            + rng.choice(self.chances, p=self.chances)
            + rng.choice(range(3))
        )

    def in_place_draws(self, state, a, rng):
        state += rng.poisson(self.chances)
        state -= np.minimum(state, 1)
        state %= 3
        return state.sum()

    def clip_with_out(self, state, a, rng):
        np.clip(state, 0, 1, out=state)
        return state[0]

    def ufunc_with_out(self, state, a, rng):
        np.minimum(state, 1, out=state)
        return state[0]

    def literals(self, state, a, rng):
        return [0.5, 1, 2][a] + (1, 2.5, 3)[a] + {0: 1.0, 1: 2.0, 2: 3.0}[a]

    def products(self, state, a, rng):
        return (
            math.exp(-a) + math.prod(x + 1 for x in state) + self.pairs[a % 2][1] + ((a, 1) not in self.cells)
        )

    def first_match(self, state, a, rng):
        return next((i for i in range(3) if state[i] == 0), -1)

    def slice_of_a_list(self, state, a, rng):
        part = self.chances[:]
        part[a] = 5.0
        return sum(part) + sum(self.chances)

    def copies(self, state, a, rng):
        new = state.copy()
        new[a] = 0
        state[:] = new
        return np.abs(new - 1).max() + np.linalg.norm(new * 1.0)

    def equal_arrays(self, state, a, rng):
        return 0 + (state == self.start).all() + np.array_equal(state, self.start) + state.any()

    def dtypes(self, state, a, rng):
        return (
            np.zeros(3, dtype=int).sum()
            + np.ones(3, int)[0]
            + np.array(self.rates, dtype=float)[a]
            + state.astype(float)[0]
            + state.astype(int)[0]
        )

    def dict_by_option(self, state, a, rng):
        return self.costs[self.mode] if self.mode in self.costs else self.costs["hold"]

    def tuple_slices(self, state, a, rng):
        return sum(self.ints[:a]) + sum(self.rates[1:]) + self.ints[-1]

    def strict_zip(self, state, a, rng):
        for i, (x, p) in enumerate(zip(state, self.chances, strict=True)):
            state[i] = x * (rng.random() < p)
        return 0
