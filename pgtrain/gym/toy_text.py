"""A Gymnasium environment that lists its transitions in `P`. It runs compiled, and has exact answers."""

import math
from dataclasses import InitVar, dataclass, replace
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.gym import layers
from pgtrain.gym.forcing import MOST_STEPS, takes_every_transition
from pgtrain.gym.masks import has_mask_method
from pgtrain.gym.source import GymSource
from pgtrain.simulators.external.global_streams import private_streams
from pgtrain.spaces import Hints
from pgtrain.tables.tabular import Contents, Tabular, contents_of

TRIAL_STEPS = 5000
TRIAL_RESETS = 100


class UnusableTable(InputError):
    """The environment has no table, or its table does not say what it really does."""

    def __init__(self, message: str, has_table: bool = True, mend: str = "") -> None:
        super().__init__(message)
        self.has_table, self.mend = has_table, mend


@dataclass
class ToyText(GymSource, Tabular):
    """Its time limit is the horizon, so that exact returns are those of Gymnasium's own episodes."""

    trust_table: InitVar[bool | None] = None
    """None for a stored run, which used the table and must open."""

    def __post_init__(self, trust_table: bool | None) -> None:
        self._check_source()
        with private_streams(0):
            made = self._make()
            try:
                self._read(made, trust_table)
            finally:
                if made is not self.id:
                    made.close()

    def _read(self, made: Any, trust_table: bool | None) -> None:
        from gymnasium.spaces import Discrete

        spaces, name = (made.observation_space, made.action_space), self._name
        if not (
            hasattr(made.unwrapped, "P") and all(isinstance(s, Discrete) and not s.start for s in spaces)
        ):
            raise UnusableTable(f"{name} lists no transitions.", has_table=False)
        if trust_table is not None and has_mask_method(made) and "action_mask" not in made.reset(seed=0)[1]:
            raise UnusableTable(f"The table P of {name} does not hold the masks of action_masks().")
        self.horizon = self._limit(made)
        try:
            self._hold(_contents(made), episodic=True)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise UnusableTable(f"The table P of {name} cannot be used ({error}).") from error
        if self.horizon:
            self.time_limit = None
        is_stock = layers.is_stock(made)
        if not is_stock and trust_table is False and not takes_every_transition(self, made):
            suspect = layers.what_may_alter_steps(made) or "its own step"
            raise UnusableTable(
                f"With {suspect}, {name} may take steps that its table P does not list.",
                mend=" If it takes none, set env.trust_table=true.",
            )
        is_thorough = not is_stock and trust_table is not None
        if not self._agrees_with(made) or (is_thorough and not self._agrees_everywhere(made)):
            raise UnusableTable(f"{name} takes steps that its table P does not list.")

    def _lists(self, pair: int, target: int, reward: float, ended: bool) -> bool:
        entries = slice(*self.first[pair:][:2])
        same = (self.target[entries] == target) & (self.ends[entries] == ended)
        return any(math.isclose(reward, listed) for listed in self.reward[entries][same])

    def _agrees_everywhere(self, made: Any) -> bool:
        """Try the pairs that random play seldom reaches, if the state is kept in `s` as toy-text's is."""
        inner, pairs = made.unwrapped, np.flatnonzero(np.diff(self.first))
        reached = np.union1d(self.target[~self.ends], np.flatnonzero(self.first_states))
        pairs = np.random.default_rng(0).permutation(pairs[np.isin(pairs // self.choices, reached)])
        for pair in pairs[:MOST_STEPS].tolist():
            start = made.reset()[0]
            if not np.array_equal(start, getattr(inner, "s", -1)):
                break
            inner.s, action = divmod(pair, self.choices)
            outcome = made.step(action)[:3]  # It is a step from the start if `s` only mirrors the state.
            if not (self._lists(pair, *outcome) or self._lists(start * self.choices + action, *outcome)):
                return False
        return True

    def _agrees_with(self, made: Any) -> bool:
        """Wrappers and options can change rewards, moves or masks without changing `P`."""
        generator, over = np.random.default_rng(0), True
        mask, age = np.ones((1, self.choices), np.bool_), 0
        for step in range(TRIAL_STEPS):
            if over:
                (state, info), age = made.reset(seed=step), 0
                if not self.first_states[state]:
                    return False
            self.restrict(np.array([state]), mask)
            if not np.array_equal(mask[0], np.asarray(info.get("action_mask", [1] * self.choices)) != 0):
                return False
            action = int(generator.choice(np.flatnonzero(mask)))
            pair = state * self.choices + action
            state, reward, ended, truncated, info = made.step(action)
            age += 1
            early = truncated and not ended and age != self.horizon
            if early or not self._lists(pair, state, reward, ended):
                return False
            over = ended or truncated or age == self.horizon
        return True

    def policy_hints(self) -> Hints:
        return replace(super().policy_hints(), observation_layout={"shape": []})


def _contents(made: Any) -> Contents:
    inner, states, actions = made.unwrapped, int(made.observation_space.n), int(made.action_space.n)
    masked = "action_mask" in made.reset(seed=0)[1]
    transitions = [
        (state * actions + action, target, chance, reward, ended)
        for state in range(states)
        for action in (np.flatnonzero(inner.action_mask(state)) if masked else range(actions))
        for chance, target, reward, ended in inner.P[state][action]
    ]
    start = getattr(inner, "initial_state_distrib", None)
    if start is None:
        firsts = {int(made.reset(seed=seed)[0]) for seed in range(TRIAL_RESETS)}
        if len(firsts) > 1:
            raise ValueError("its start is random, and it has no initial_state_distrib")
        start = np.eye(1, states, firsts.pop())[0]
    names = [*map(str, range(states))], [*map(str, range(actions))]
    return contents_of(*names, np.array(transitions, float).T, np.asarray(start, float))
