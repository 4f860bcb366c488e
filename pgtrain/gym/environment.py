"""Any Gymnasium environment, as a simulator."""

import logging
import weakref
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pgtrain.env import Array, Env, Random
from pgtrain.gym import global_streams, layouts
from pgtrain.gym.copies import Copy, Forms, Report, Turns
from pgtrain.gym.masks import Masks, find_masks
from pgtrain.gym.source import GymSource
from pgtrain.gym.toy_text import ToyText, Unlisted
from pgtrain.gym.trial import copies_of
from pgtrain.inputs.checks import InputError, call, first_line, flag
from pgtrain.spaces import Hints, layout

log = logging.getLogger(__name__)
COPY, SEED, CUT_SHORT, OBSERVATION = range(4)


def make(id: Any = None, use_table: bool = True, trust_table: bool = False, **options: Any) -> Env:
    """A Gymnasium environment as a pgtrain model.

    Args:
        id: a registered id, `module:Id`, a function that makes the environment, or an environment.
        use_table: whether to run from its table `P`, if it has a faithful one. That gives exact figures.
        trust_table: use `P` even under a wrapper or subclass that could depart from it.
        options: `kwargs` for the environment; `max_steps`, its time limit; and the objective's `discount`.

    Example:
        >>> make("CartPole-v1", max_steps=200).spaces.choices
        2
    """
    flag("env.trust_table", trust_table)
    if flag("env.use_table", use_table):
        try:
            table: Env = call("env", ToyText, {"id": id, "trust_table": trust_table, **options})
        except Unlisted as reason:
            if reason.has_table:
                log.warning("%s So there are no exact figures.%s", reason, reason.mend)
        else:
            return table
    black_box: Env = call("env", Gym, {"id": id, **options})
    return black_box


@dataclass
class Gym(GymSource, Env):
    """Each path steps a copy of its own. The state holds that copy's number, and what it last reported."""

    episodic = is_external = True

    def __post_init__(self) -> None:
        self._check_source()
        untouched, first = global_streams.position(), self._make()
        if global_streams.position() != untouched:
            log.warning(
                "warning: %s draws global random numbers as it is made, which pgtrain's seed does not fix. "
                "Draw them in reset.",
                self._name,
            )
        self._observations, self._categories = layouts.observation_layout(first.observation_space)
        self._actions, self.action_bounds = layouts.action_layout(first.action_space)
        counts = self._actions.get("counts") or [1] * len(self.action_bounds)
        self.heads, self.choices, self.time_limit = len(counts), max(counts), self._limit(first)
        self.observation_size = layout.size_of(self._observations)
        self._mask = slice(OBSERVATION + self.observation_size, None)
        self._masks = None if self.action_bounds else self._find_masks(first)
        copy = Copy(first, Forms(self._observations, self._actions, self._masks))
        source = GymSource(self.id, self.kwargs, self.max_steps)  # The copies must not keep `self` alive.
        self._copies, self._in_a_row = copies_of(copy, source._make, self._name)
        weakref.finalize(self, self._copies.close)
        self.start = np.zeros(self._mask.start + self.heads * self.choices)
        self.start[self._mask] = 1 if self.action_bounds else layout.real_choices(self._actions).ravel()

    def fork(self) -> Self:
        """Its paths share one pool of copies, which is closed when this object goes."""
        return self

    def episodes_in_a_row(self) -> bool:
        return self._in_a_row

    def most_paths(self) -> int | None:
        return 1 if isinstance(self._copies, Turns) else None

    def _find_masks(self, made: Any) -> Masks | None:
        try:
            with global_streams.GlobalStreams().in_force(0):
                return find_masks(made, self._observations, self._actions)
        except Exception as error:
            raise InputError(
                f"{self._name} failed on its first step ({first_line(error)}): "
                "try Gymnasium's check_env on it."
            ) from error

    def reset(self, state: Array, rng: Random) -> None:
        state[COPY] = state[COPY] or self._copies.take()
        state[SEED] = rng.integers(2**31)
        self.begin_again(state, state)

    def begin_again(self, state: Array, saved: Array) -> None:
        state[SEED] = saved[SEED]
        self._record(state, self._copies.reset(int(state[COPY]), int(state[SEED])))

    def release_copies(self, states: Array) -> None:
        for number in states[:, COPY]:
            self._copies.release(int(number))

    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        report = self._copies.step(int(state[COPY]), action)
        state[CUT_SHORT] = report is None or report.truncated
        if report is None:
            return 0.0, 1.0, False
        self._record(state, report)
        return report.reward, 1.0, report.terminated

    def _record(self, state: Array, report: Report) -> None:
        state[OBSERVATION : self._mask.start] = report.observation
        if report.mask is not None:
            state[self._mask] = report.mask.ravel()

    def interrupted(self, state: Array) -> bool:
        return bool(state[CUT_SHORT])

    def observe(self, state: Array, observation: Array) -> None:
        observation[:] = state[OBSERVATION : self._mask.start]

    def restrict(self, state: Array, mask: Array) -> None:
        mask[:] = state[self._mask].reshape(mask.shape)

    def defines(self, name: str) -> bool:
        return self._masks is not None if name == "restrict" else super().defines(name)

    def policy_hints(self) -> Hints:
        part = self._masks and self._masks.part
        return Hints(
            features="one_hot" if self._categories else "plain",
            categories=self._categories,
            observation_layout=self._observations | ({"mask": part[0]} if part else {}),
            action_layout=self._actions,
        )
