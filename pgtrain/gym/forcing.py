"""Force the transitions of a table `P` through the wrappers, to see whether they come out as listed.

One is forced by putting its state in `s` or `state`, and leaving no other in `P`.
"""

import math
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.gym import layers
from pgtrain.simulators.external.generators import generators_in, position
from pgtrain.simulators.external.global_streams import GLOBAL_GENERATORS
from pgtrain.tables.tabular import Tabular

MOST_STEPS = 20_000
LONGEST_TRIED = 1000


def takes_every_transition(table: Tabular, made: Any) -> bool:
    """However rare it is, without a draw of the wrappers' own, and also late in an episode."""
    inner, listed = made.unwrapped, made.unwrapped.P
    pairs = np.repeat(np.arange(len(table.first) - 1), np.diff(table.first))
    reached = np.union1d(table.target[~table.ends], np.flatnonzero(table.first_states))
    entries = np.flatnonzero(np.isin(pairs // table.choices, reached))
    if len(entries) > MOST_STEPS or "P" not in vars(inner):
        return False
    forcing = _Forcing(table, made, pairs)
    try:
        return forcing.draws_nothing(entries) and forcing.ignores_the_age(entries)
    except Exception:  # Its code reads more of the table than toy-text's does.
        return False
    finally:
        inner.P = listed


class _Forcing:
    def __init__(self, table: Tabular, made: Any, pairs: Array) -> None:
        self._table, self._made, self._pairs = table, made, pairs
        self._inner, self._listed = made.unwrapped, made.unwrapped.P

    def _reset(self) -> None:
        self._inner.P = self._listed
        self._made.reset()

    def _takes(self, entry: int, age: int = 1, step: Any = None) -> bool:
        table, inner = self._table, self._inner
        source, action = divmod(int(self._pairs[entry]), table.choices)
        setattr(inner, "s" if hasattr(inner, "s") else "state", source)
        target, reward, ends = int(table.target[entry]), float(table.reward[entry]), bool(table.ends[entry])
        inner.P = {source: {action: [(1.0, target, reward, ends)]}}
        state, paid, ended, truncated, _ = (step or self._made.step)(action)
        is_early = truncated and not ended and age != table.horizon
        return state == target and math.isclose(paid, reward) and ended == ends and not is_early

    def _other_generators(self) -> list[bytes]:
        held = generators_in({"env": self._made}) | GLOBAL_GENERATORS
        return [position(item) for item in held.values() if item is not self._inner.np_random]

    def draws_nothing(self, entries: Array) -> bool:
        """Each comes out as listed, and uses just the random numbers that the underlying class does."""
        plain, others = layers.authors(self._inner, "step")[-1].step, self._other_generators()  # type: ignore[attr-defined]
        for entry in entries.tolist():
            self._reset()
            bits = self._inner.np_random.bit_generator
            before, is_taken, after = bits.state, self._takes(entry), bits.state
            bits.state = before
            self._takes(entry, step=plain.__get__(self._inner))
            if not is_taken or repr(bits.state) != repr(after):
                return False
        return self._other_generators() == others

    def ignores_the_age(self, entries: Array) -> bool:
        """Episodes of all lengths, and half of them of the longest, end in each kind of transition."""
        table, generator = self._table, np.random.default_rng(0)
        onward, longest = entries[~table.ends[entries]], min(table.horizon or LONGEST_TRIED, MOST_STEPS // 4)
        kinds = np.unique(np.c_[table.reward, table.ends][entries], axis=0, return_inverse=True)[1].ravel()
        shares = 1 / np.bincount(kinds)[kinds]
        for episode in range(min(MOST_STEPS // longest, 200) * bool(len(onward))):
            self._reset()
            lead_in = generator.choice(onward, generator.integers(longest) if episode % 2 else longest - 1)
            last = generator.choice(entries, p=shares / shares.sum())
            if not all(self._takes(entry, age) for age, entry in enumerate([*lead_in, last], 1)):
                return False
        return True
