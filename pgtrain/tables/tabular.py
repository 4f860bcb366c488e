"""A model that is held as a list of its transitions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array, EventEnv, Random, steps_to_negligible
from pgtrain.spaces import Hints

MOST_PAIRS = 20_000_000
MOST_ACTIONS = 10_000
Contents = dict[str, Any]
"""`states` and `actions` are names, and `start` a distribution. The arrays `pair` (state × actions + action,
in rising order), `target`, `chance`, `reward` and `ends` have an entry for each transition. So may
`duration`, the mean length of a step of its pair."""


def contents_of(
    states: list[str], actions: list[str], transitions: Sequence[Array] | Array, start: Array
) -> Contents:
    """From the five rows pair, target, chance, reward and ends, with the transitions in any order."""
    if len(states) * len(actions) > MOST_PAIRS or len(actions) > MOST_ACTIONS:
        raise InputError(
            f"The table has over {MOST_ACTIONS:,} actions or {MOST_PAIRS:,} pairs of a state and an action: "
            "let its states share their actions' names."
        )
    order = np.argsort(transitions[0].astype(np.int64) * len(states) + transitions[1], kind="stable")
    order = order[transitions[2][order] > 0]
    pair, target, chance, reward, ends = (column[order] for column in transitions)
    pair = pair.astype(np.int64, copy=False)
    return {
        "states": states,
        "actions": actions,
        "start": start / start.sum(),
        "pair": pair,
        "target": target.astype(np.int64),
        "chance": chance / np.bincount(pair, chance)[pair],
        "reward": reward,
        "ends": ends > 0,
    }


class Tabular(EventEnv):
    """The state and the observation are the state's number. An event is one of a pair's transitions."""

    free_axes = 1

    def _hold(self, contents: Contents, episodic: bool) -> None:
        pair, self.target, self.chance, self.reward, self.ends, self.first_states = (
            np.asarray(contents[key]) for key in ("pair", "target", "chance", "reward", "ends", "start")
        )
        self.duration = np.asarray(contents.get("duration", np.zeros(0)))
        self.state_names, self.action_names = contents["states"], contents["actions"]
        self.size, self.choices = len(self.state_names), len(self.action_names)
        if not (len(pair) == len(self.target) and 0 <= self.target.min() <= self.target.max() < self.size):
            raise InputError(
                "The table leads to states that it does not have: read it again from its source."
            )
        self.first = np.searchsorted(pair, np.arange(self.size * self.choices + 1))
        counts = np.diff(self.first).reshape(self.size, self.choices)
        self.terminal, self.events = np.asarray(~counts.any(axis=1)), int(counts.max())
        self._masked = not counts[~self.terminal].all()
        self.start = np.array([self.first_states.argmax()])
        self.episodic = bool(episodic or self.ends.any() or self.discount < 1)
        self.hub = -1 if self.episodic else self._commonest_state(pair // self.choices)
        if self.discount < 1:
            self.time_limit = steps_to_negligible(self.discount)

    def _commonest_state(self, source: Array) -> int:
        """Where random actions lead most often. The start itself may never come again."""
        shares, chances = self.first_states, self.chance / np.bincount(source, self.chance)[source]
        for _ in range(int(np.clip(3e7 / len(source), 10, 1000))):
            shares = (shares + np.bincount(self.target, shares[source] * chances, self.size)) / 2
        return int(shares.argmax())

    def starts(self) -> tuple[Array, Array]:
        """Every state is listed, so that a policy covers those that the start never leads to."""
        listed = np.flatnonzero(~self.terminal | (self.first_states > 0))
        return listed[:, None], self.first_states[listed]

    def reset(self, state: Array, rng: Random) -> None:
        state[0] = rng.pick(self.first_states, 1.0)

    def restrict(self, state: Array, mask: Array) -> None:
        for action in range(mask.shape[1]):
            pair = state[0] * self.choices + action
            mask[0, action] = self.first[pair + 1] > self.first[pair]
        mask[0, 0] |= self.terminal[state[0]]  # An episode that starts at its end takes one idle step.

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        pair = state[0] * self.choices + action[0]
        weights[0] = 1.0
        for event in range(self.first[pair + 1] - self.first[pair]):
            weights[event] = self.chance[self.first[pair] + event]

    def outlook(self, state: Array, action: Array, weights: Array) -> tuple[float, float]:
        weights[:] = 0.0
        self.weigh(state, action, weights)
        total = 0.0
        for event in range(len(weights)):
            total += weights[event]
        if len(self.duration) == 0 or self.terminal[state[0]]:
            return total, 1.0
        return total, self.duration[self.first[state[0] * self.choices + action[0]]]

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        if self.terminal[state[0]]:
            return 0.0, True
        entry = self.first[state[0] * self.choices + action[0]] + event
        state[0] = self.target[entry]
        return self.reward[entry], self.ends[entry]

    def regenerates(self, state: Array) -> bool:
        return bool(state[0] == self.hub)

    def holds(self, state: Array) -> bool:
        return bool(0 <= state[0] < self.size)

    def defines(self, name: str) -> bool:
        return self._masked if name == "restrict" else super().defines(name)

    def name_states(self, states: Array) -> list[str]:
        return [self.state_names[number] for number in states[:, 0]]

    def policy_hints(self) -> Hints:
        return Hints(features="one_hot", categories=[[0, 0, self.size]])
