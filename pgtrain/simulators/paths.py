"""Sample paths: where each one stands."""

import weakref
from typing import Any

import numpy as np

from pgtrain.compiler.threads import align_arrays
from pgtrain.env import Array
from pgtrain.simulators.external.bridge import SEEDS
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper, blaming
from pgtrain.simulators.streams import Purpose, counters, uniforms_at

EVENTS, POLICY = range(2)


class Paths:
    """The state and the two random streams of each path: one for events, one for the policy's draws."""

    free_axes = 1
    saved = ("states", "counters", "ages")

    def __init__(self, mdp: MDP, count: int, seed: int, purpose: Purpose, rank: int = 0) -> None:
        self.states = np.tile(mdp.start, (count, 1))
        self.counters = counters(seed, purpose, (rank + 1, count, 2))[rank].copy()
        self.ages = np.zeros(count, np.int64)
        align_arrays(self)
        self._mdp = [mdp]  # In a list, which compiled code leaves out.
        if mdp.random_start:
            self.restart()
        if mdp.external:
            weakref.finalize(self, mdp.external.release_copies, self.states)

    def restart(self, chosen: Array | None = None) -> None:
        """Begin afresh on the paths with these numbers, or on all."""
        mdp, chosen = self._mdp[0], np.arange(len(self.states)) if chosen is None else chosen
        if not mdp.random_start:
            self.states[chosen], self.ages[chosen] = mdp.start, 0
            return
        if mdp.bridge and len(chosen):
            mdp.bridge.reset_all(self.states, chosen, (self.draw(chosen, EVENTS)[:, 0] * SEEDS).astype(int))
            self.ages[chosen] = 0
            return
        stepper = EnvStepper(mdp)
        with blaming(mdp):
            for path in chosen.tolist():
                stepper.load(self, path)
                stepper.restart()
                stepper.store(self, path)

    def draw(self, chosen: Array, stream: int, count: int = 1) -> Array:
        """The next uniform numbers of one of these paths' streams, by (path, draw)."""
        draws = uniforms_at(self.counters[chosen, stream, None] + np.arange(1, count + 1))
        self.counters[chosen, stream] += count
        return draws

    def restore(self, saved: dict[str, Any]) -> None:
        states, counters, ages = (
            saved[name].numpy().reshape(getattr(self, name).shape) for name in self.saved
        )
        self.counters[:] = counters
        if self._mdp[0].bridge and not self._mdp[0].episodic:  # Its old seeds would replay the whole run.
            self.restart()
        elif external := self._mdp[0].external:
            for state, earlier in zip(self.states, states, strict=True):
                external.begin_again(state, earlier)
        else:
            self.states[:], self.ages[:] = states, ages

    def copy(self, source: slice, target: slice) -> None:
        """Make some paths repeat others: the same states, and the same random numbers from here on."""
        self.counters[target] = self.counters[source]
        if self._mdp[0].external:  # Its states cannot be copied, but new episodes can begin alike.
            self.restart()
        else:
            self.states[target], self.ages[target] = self.states[source], self.ages[source]
