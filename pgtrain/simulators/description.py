"""What is known of a model before any of it is compiled: its objective, its spaces and what it supports."""

from __future__ import annotations

import traceback
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pgtrain.abilities import DetectsRunaways, NamesStates, provides
from pgtrain.compiler.calls import Verdict
from pgtrain.compiler.marks import is_users
from pgtrain.core.blame import blamed, users_frame
from pgtrain.env import Array, Env
from pgtrain.simulators.external.env import ExternalEnv
from pgtrain.simulators.kpis import Kpis
from pgtrain.simulators.objective import Objective
from pgtrain.simulators.scenarios import Scenarios
from pgtrain.spaces import Spaces
from pgtrain.spaces.parts import Parts

if TYPE_CHECKING:
    from pgtrain.actions.kind import ActionKind
    from pgtrain.simulators.batch_model import BatchModel

_verdicts = defaultdict[type, Verdict](Verdict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    env: Env
    name: str
    spaces: Spaces
    start: Array
    parts: Parts
    """Those of the state, if they have names."""
    entry_names: tuple[str, ...]
    continuous: bool
    """Whether a policy draws real numbers, and not plain choices."""

    objective: Objective
    mixing_steps: float
    kpis: Kpis = field(default_factory=Kpis)
    prices: Array | None = None
    """Only a learner's copy has them. Their product with a step's vector of KPIs is added to the reward."""

    external: ExternalEnv | None
    """Its stand-in, if its state lives in another library's objects, which cannot be copied or saved."""
    batch: BatchModel | None
    """Its form in tensors, if it is a `BatchEnv`."""
    scenarios: Scenarios | None
    is_process: bool
    """Whether it belongs to a Markov reward process."""
    random_start: bool
    observes_state: bool
    has_regeneration_state: bool
    has_truncation_set: bool
    detects_runaways: bool

    @property
    def can_branch(self) -> bool:
        """Whether a state can be copied, saved and stepped again."""
        return self.external is None

    @property
    def hides_parts(self) -> bool:
        """Whether earlier steps may tell of what the policy cannot see."""
        return (
            bool(self.spaces.parts and getattr(self.env, "hidden", None))
            and self.objective.longest_episode != 1
        )

    @property
    def is_users(self) -> bool:
        return is_users(type(self.env))

    @property
    def verdict(self) -> Verdict:
        """It holds for every instance of the model's class."""
        return _verdicts[type(self.env)]

    @cached_property
    def action_kind(self) -> ActionKind:
        from pgtrain.actions.heads import kind_of

        return kind_of(self.spaces)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """An error in the user's code becomes one line that says where it is."""
        try:
            yield
        except Exception as error:
            if self.can_branch and users_frame(traceback.extract_tb(error.__traceback__)):
                raise blamed(self.name, error) from error
            raise

    def visible(self, states: Array) -> Array:
        """The entries that describe the system. Of another simulator's, that is only the observation."""
        return states[..., self.external.seen] if self.external else states

    def entry(self, index: int) -> str:
        """What a message calls one entry of the state."""
        return (
            self.entry_names[index]
            if self.entry_names
            else f"entry {index} of the {'observation' if self.external else 'state'}"
        )

    def show(self, state: Array) -> str:
        if parts := self.spaces.parts if self.external else self.parts:
            return parts.shown(state)
        if self.entry_names:
            entries = (f"{name}={value:.8g}" for name, value in zip(self.entry_names, state, strict=True))
            return f"({', '.join(entries)})"
        return np.array2string(np.asarray(state), threshold=30, separator=", ", max_line_width=1000)

    @property
    def unseen_entries(self) -> int:
        """How many entries end the state and are left out of the observation, where that is all it does."""
        return max(len(self.start) - self.spaces.observation_size, 0) if self.observes_state else 0

    @property
    def observation_names(self) -> tuple[str, ...]:
        if self.observes_state or self.external:
            return self.entry_names[: self.spaces.observation_size]
        return self.spaces.parts.entry_names()

    def strays(self, states: Array) -> Array:
        env = self.env
        if self.batch:
            return self.batch.holds("strays", self.batch.unpack(states))
        return (
            env.strays(self.parts.typed(states) or states)
            if provides(env, DetectsRunaways)
            else np.zeros(len(states), np.bool_)
        )

    def name_states(self, states: Array) -> list[str]:
        return (
            self.env.name_states(self.parts.typed(states) or states)
            if provides(self.env, NamesStates)
            else []
        )
