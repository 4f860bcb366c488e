"""A Gymnasium environment that lists its transitions in `P`. It runs compiled, and has exact answers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgtrain.gym.source import GymSource
from pgtrain.inputs.checks import InputError
from pgtrain.spaces import Hints
from pgtrain.tables.tabular import Contents, Tabular, contents_of

TRIAL_STEPS = 5000
TRIAL_RESETS = 100


class Unlisted(InputError):
    """The environment has no table, or its table does not say what it really does."""

    def __init__(self, message: str, has_table: bool = True) -> None:
        super().__init__(message)
        self.has_table = has_table


@dataclass
class ToyText(GymSource, Tabular):
    """Its time limit is the horizon, so that exact returns are those of Gymnasium's own episodes."""

    def __post_init__(self) -> None:
        from gymnasium.spaces import Discrete

        self._check_source()
        made = self._make()
        spaces = made.observation_space, made.action_space
        if not (
            hasattr(made.unwrapped, "P") and all(isinstance(s, Discrete) and not s.start for s in spaces)
        ):
            made.close()
            raise Unlisted(f"{self.id} lists no transitions.", has_table=False)
        self.horizon = self._limit(made)
        try:
            self._hold(_contents(made), episodic=True)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise Unlisted(f"The table P of {self.id} cannot be used ({error}).") from error
        if self.horizon:
            self.time_limit = None
        if not self._agrees_with(made):
            raise Unlisted(f"{self.id} takes steps that its table P does not list.")
        made.close()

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
            entries = slice(*self.first[state * self.choices + action :][:2])
            state, reward, ended, truncated, info = made.step(action)
            same = (self.target[entries] == state) & (self.ends[entries] == ended)
            age += 1
            early = truncated and not ended and age != self.horizon
            if early or not any(math.isclose(reward, listed) for listed in self.reward[entries][same]):
                return False
            over = ended or truncated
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
