"""An environment whose paths each step a copy of another simulator."""

import weakref
from typing import Self

import numpy as np

from pgtrain.env import Array, Env, Random
from pgtrain.simulators.external.copies import DURATION, REWARD, SEEN, TERMINATED, TRUNCATED, Copies
from pgtrain.simulators.kpis import Kpis

COPY, SEED, CUT_SHORT, OBSERVATION = range(4)
"""The entries of a state. The observation is followed by the mask."""
SEEDS = 2**31
_ONLY = np.zeros(1, int)


class ExternalEnv(Env):
    """A state holds its copy's number, and what that last reported. Paths step one by one, or all at once."""

    step_seconds, is_timed = 1e-4, True
    """An estimate for one core, by which budgets are set."""
    reported = Kpis()
    slots = 1
    """How many of its copies can only step together, so that none can wait for the others."""

    def connect(self, copies: Copies, feasible: Array) -> None:
        """`feasible` is the mask that rules out only padding."""
        self._copies, self._count, self._released = copies, 0, list[int]()
        self.seen = slice(OBSERVATION, OBSERVATION + self.observation_size)
        self.start = np.concatenate([np.zeros(self.seen.stop), feasible.ravel()])
        self._kept = slice(SEEN, SEEN + self.observation_size + feasible.size)
        weakref.finalize(self, copies.close)

    def fork(self) -> Self:
        """Its paths share one set of copies, which is closed when this object goes."""
        return self

    def reset_all(self, states: Array, rows: Array, seeds: Array) -> None:
        while self._released:
            self._copies.release(self._released.pop())
        new = rows[states[rows, COPY] == 0]
        states[new, COPY], self._count = self._count + 1 + np.arange(len(new)), self._count + len(new)
        states[rows, SEED] = seeds
        numbers, whole_seeds = states[rows, COPY : SEED + 1].astype(int).T.tolist()
        states[rows, OBSERVATION:] = self._copies.reset(numbers, whole_seeds)[:, self._kept]

    def step_all(self, states: Array, rows: Array, actions: Array) -> Array:
        """The reports of these rows."""
        reports = self._copies.step(states[rows, COPY].astype(int).tolist(), actions)
        states[rows, CUT_SHORT], states[rows, OBSERVATION:] = reports[:, TRUNCATED], reports[:, self._kept]
        return reports

    def reset(self, state: Array, rng: Random) -> None:
        self.reset_all(state[None], _ONLY, rng.integers(SEEDS))

    def release_copies(self, states: Array) -> None:
        """The collector calls this at any moment, even in the middle of a step, so it only takes note."""
        self._released += states[:, COPY].astype(int).tolist()

    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        (report,) = self.step_all(state[None], _ONLY, np.array([action]))
        ended = report[TERMINATED] or (report[TRUNCATED] and not self.episodic)
        return float(report[REWARD]), float(report[DURATION]), bool(ended)

    def note_a_cap(self) -> None:
        """pgtrain's own limit has ended an episode."""

    def interrupted(self, state: Array) -> bool:
        return bool(state[CUT_SHORT])

    def observe(self, state: Array, observation: Array) -> None:
        observation[:] = state[self.seen]

    def restrict(self, state: Array, mask: Array) -> None:
        mask[:] = state[self.seen.stop :].reshape(mask.shape)
