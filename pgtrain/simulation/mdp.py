"""The description of a model: its objective, the cost of a step, and what it supports.

It is made once from an environment and passed down, so that nothing else has to question the environment.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from pgtrain.abilities import DetectsRunaways, External, NamesStates, provides
from pgtrain.compiler.errors import CANNOT_COMPILE, root_cause
from pgtrain.compiler.kernels import bind
from pgtrain.env import LONGEST_EPISODE, Array, Env
from pgtrain.process import ProcessEnv
from pgtrain.simulation.walker import Walker
from pgtrain.spaces import Spaces

log = logging.getLogger(__name__)
_uncompilable: set[type] = set()
T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class MDP:
    env: Env
    name: str
    spaces: Spaces
    start: Array
    continuous: bool
    """Whether actions are real numbers."""

    episodic: bool
    discount: float
    horizon: int
    time_limit: int
    """Either cap is 0 where there is none."""
    mixing_steps: float

    external: External | None
    is_process: bool
    """Whether it belongs to a Markov reward process."""
    random_start: bool
    observes_state: bool
    has_regeneration_state: bool
    has_truncation_set: bool
    detects_runaways: bool

    @property
    def longest_episode(self) -> int:
        """The step at which an episode is ended, or 0 for a system that runs on."""
        return min(filter(None, (self.horizon, self.time_limit)), default=LONGEST_EPISODE) * self.episodic

    @property
    def can_branch(self) -> bool:
        """Whether a state can be copied, saved and stepped again."""
        return self.external is None

    @cached_property
    def compiles(self) -> bool:
        """Whether its steps run as machine code. If Numba refuses, say why, once."""
        if not self.can_branch or type(self.env) in _uncompilable:
            return False
        try:
            bind(_use_every_method, Walker(self))
        except CANNOT_COMPILE as error:
            _uncompilable.add(type(self.env))
            message = "%s runs as plain Python, hundreds of times slower, because Numba cannot compile it: %s"
            log.warning(message, self.name, root_cause(error))
            return False
        return True

    @property
    def runs_as(self) -> str:
        return "another library's code" if self.external else self.by_cost("compiled code", "plain Python")

    def compiles_with(self, *parts: object) -> bool:
        """The same, together with parts that may refuse to, such as a user's rule."""
        return self.compiles and not any(getattr(part, "runs_as_python", False) for part in parts)

    def by_cost(self, cheap: T, costly: T, *parts: object) -> T:
        """Choose an amount of simulation by what a step costs."""
        return cheap if self.compiles_with(*parts) else costly

    def strays(self, states: Array) -> Array:
        env = self.env
        return env.strays(states) if provides(env, DetectsRunaways) else np.zeros(len(states), np.bool_)

    def name_states(self, states: Array) -> list[str]:
        return self.env.name_states(states) if provides(self.env, NamesStates) else []


def describe(env: Env | MDP) -> MDP:
    if isinstance(env, MDP):
        return env
    spaces = env.spaces
    return MDP(
        env=env,
        name=type(env).__name__,
        spaces=spaces,
        start=np.asarray(env.start),
        continuous=spaces.bounds is not None,
        episodic=bool(env.episodic),
        discount=float(env.discount),
        horizon=int(env.horizon or 0),
        time_limit=int(env.time_limit or 0),
        mixing_steps=env.mixing_steps,
        external=cast(External, env) if getattr(env, "is_external", False) else None,
        is_process=isinstance(env, ProcessEnv),
        random_start=env.defines("reset"),
        observes_state=not env.defines("observe"),
        has_regeneration_state=env.defines("regenerates"),
        has_truncation_set=env.defines("truncates"),
        detects_runaways=provides(env, DetectsRunaways),
    )


def _use_every_method(walker: Walker) -> bool:
    walker.has_choice()
    walker.observe()
    walker.move()
    return walker.env.regenerates(walker.state) or walker.env.truncates(walker.state)
