"""Any Gymnasium environment, as a simulator."""

import logging
import weakref
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pgtrain.env import Array, Env, Random
from pgtrain.gym import layouts
from pgtrain.gym.source import GymSource
from pgtrain.gym.toy_text import ToyText, Unlisted
from pgtrain.inputs.checks import InputError, call, first_line, flag
from pgtrain.spaces import Hints, layout

log = logging.getLogger(__name__)
COPY, SEED, CUT_SHORT, OBSERVATION = range(4)


def make(id: Any = None, use_table: bool = True, **options: Any) -> Env:
    """A Gymnasium environment as a pgtrain model.

    Args:
        id: a registered id, `module:Id`, or a function that makes the environment.
        use_table: whether to run from its table `P`, if it has a faithful one. That gives exact figures.
        options: `kwargs` for the environment; `max_steps`, its time limit; and the objective's `discount`.

    Example:
        >>> make("CartPole-v1", max_steps=200).spaces.choices
        2
    """
    if flag("env.use_table", use_table):
        try:
            table: Env = call("env", ToyText, {"id": id, **options})
        except Unlisted as reason:
            if reason.has_table:
                log.warning("%s So there are no exact figures.", reason)
        else:
            return table
    black_box: Env = call("env", Gym, {"id": id, **options})
    return black_box


def _close(copies: list[Any]) -> None:
    for copy in copies[1:]:
        copy.close()


def _mask_in(info: dict[str, Any]) -> Any:
    return info.get("action_mask", info.get("action_masks"))


@dataclass
class Gym(GymSource, Env):
    """Each path steps a copy of its own. The state holds that copy's number, and what it last reported."""

    episodic = is_external = True

    def __post_init__(self) -> None:
        self._check_source()
        first = self._make()
        self._copies: list[Any] = [None, first]  # In a state, 0 stands for no copy yet.
        self._spare = [1]
        weakref.finalize(self, _close, self._copies)
        self._observations, self._categories = layouts.observation_layout(first.observation_space)
        self._actions, self.action_bounds = layouts.action_layout(first.action_space)
        counts = self._actions.get("counts") or [1] * len(self.action_bounds)
        self.heads, self.choices, self.time_limit = len(counts), max(counts), self._limit(first)
        self.observation_size = layout.size_of(self._observations)
        self._mask = slice(OBSERVATION + self.observation_size, None)
        self._masked = not self.action_bounds and self._gives_masks(first)
        self.start = np.zeros(self._mask.start + self.heads * self.choices)
        self.start[self._mask] = 1 if self.action_bounds else layout.real_choices(self._actions).ravel()

    def fork(self) -> Self:
        """Its paths share one pool of copies, which is closed when this object goes."""
        return self

    def _gives_masks(self, copy: Any) -> bool:
        try:
            _, info = copy.reset(seed=0)
            if _mask_in(info) is None:
                copy.action_space.seed(0)
                _, _, _, _, info = copy.step(copy.action_space.sample())
            return _mask_in(info) is not None
        except Exception as error:
            raise InputError(
                f"{self.id} failed on its first step ({first_line(error)}): try Gymnasium's check_env on it."
            ) from error

    def reset(self, state: Array, rng: Random) -> None:
        if not state[COPY]:
            if not self._spare:
                self._spare.append(len(self._copies))
                self._copies.append(self._make())
            state[COPY] = self._spare.pop()
        state[SEED] = rng.integers(2**31)
        self.begin_again(state, state)

    def begin_again(self, state: Array, saved: Array) -> None:
        state[SEED] = saved[SEED]
        self._record(state, *self._copies[int(state[COPY])].reset(seed=int(state[SEED])))

    def release_copies(self, states: Array) -> None:
        self._spare.extend(int(number) for number in states[:, COPY] if number)

    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        native = layout.native_actions(self._actions, action)
        copy = self._copies[int(state[COPY])]
        observation, reward, terminated, truncated, info = copy.step(
            native if self.action_bounds else native[()]
        )
        self._record(state, observation, None if terminated or truncated else info)
        state[CUT_SHORT] = truncated
        return float(np.asarray(reward).item()), 1.0, bool(terminated)

    def _record(self, state: Array, observation: Any, info: dict[str, Any] | None) -> None:
        try:
            state[OBSERVATION : self._mask.start] = layout.flatten(self._observations, observation)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"An observation does not fit its space ({error}): fix one of them.") from error
        if self._masked and info is not None:
            mask = _mask_in(info)
            padded = self.start[self._mask] if mask is None else layout.padded_mask(self._actions, mask)
            state[self._mask] = padded.ravel()

    def interrupted(self, state: Array) -> bool:
        return bool(state[CUT_SHORT])

    def observe(self, state: Array, observation: Array) -> None:
        observation[:] = state[OBSERVATION : self._mask.start]

    def restrict(self, state: Array, mask: Array) -> None:
        mask[:] = state[self._mask].reshape(mask.shape)

    def defines(self, name: str) -> bool:
        return self._masked if name == "restrict" else super().defines(name)

    def policy_hints(self) -> Hints:
        return Hints(
            features="one_hot" if self._categories else "plain",
            categories=self._categories,
            observation_layout=self._observations,
            action_layout=self._actions,
        )
