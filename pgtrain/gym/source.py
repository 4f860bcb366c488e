"""Which Gymnasium environment is meant, and how to make a copy of it."""

import pkgutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from pgtrain.core.checks import InputError, first_line, number, optional, whole
from pgtrain.gym.layers import time_limits

NO_TIME_LIMIT = -1
"""As Gymnasium's `make` takes it."""


class IsVector(InputError):
    """The source makes a `VectorEnv`."""


@dataclass
class GymSource:
    id: Any = None
    """A registered id, `module:Id`, a function that makes the environment, or an environment."""
    kwargs: dict[str, Any] = field(default_factory=dict)
    max_steps: int | None = None
    """The most steps in an episode. By default, the environment's own limit, if it has one."""
    discount: float = 1.0

    def _check_source(self, objective: str | None = None) -> None:
        if self.id is None:
            raise InputError("env=gym needs an id: give one, as in env.id=CartPole-v1.")
        if not isinstance(self.kwargs, dict):
            raise InputError(f"env.kwargs is {self.kwargs!r}: set its keys, as in env.kwargs.g=9.8.")
        if self.kwargs and isinstance(self.id, gymnasium.Env | VectorEnv):
            raise InputError("env.kwargs cannot change an environment that is already made: remove it.")
        self.max_steps = optional(whole, "env.max_steps", self.max_steps, at_least=1)
        self.discount = number("env.discount", self.discount, above=0, at_most=1)
        if objective == "average" and (self.max_steps or self.discount != 1):
            raise InputError(
                "env.objective=average has no end and no discount: remove env.max_steps and env.discount."
            )

    @property
    def _name(self) -> str:
        if isinstance(self.id, gymnasium.Env | VectorEnv):
            return type(self.id.unwrapped).__name__
        name = self.id if isinstance(self.id, str) else getattr(self.id, "__name__", "<")
        return "the environment" if name.startswith("<") else name

    def _make(self) -> Any:
        made = self._called() if callable(self.id) or isinstance(self.id, str | EnvSpec) else self.id
        if isinstance(made, VectorEnv):
            if made is not self.id:
                made.close()
            raise IsVector
        if not isinstance(made, gymnasium.Env):
            raise InputError(
                f"env.id gives a {type(made).__name__}: give an id or an environment, whose class is a "
                "subclass of gymnasium.Env."
            )
        for space in ("observation_space", "action_space"):
            if getattr(made, space, None) is None:
                raise InputError(f"{self._name} has no {space}: set one in __init__.")
        return made

    def _called(self) -> Any:
        is_registered = isinstance(self.id, str | EnvSpec)
        if (
            "num_envs" in self.kwargs
            if is_registered
            else isinstance(self.id, type) and issubclass(self.id, VectorEnv)
        ):
            raise IsVector
        options: dict[str, Any] = {"max_episode_steps": self.max_steps, "disable_env_checker": True}
        try:
            with warnings.catch_warnings(action="ignore"):
                if callable(self.id):
                    return self.id(**self.kwargs)
                return gymnasium.make(self.id, **options | self.kwargs)
        except Exception as error:
            if self._names_a_vector_env():
                raise IsVector from error
            reason = first_line(error).partition(" was raised from")[0]
            raise InputError(
                f"Gymnasium cannot make {self.id} ({reason}): check env.id and env.kwargs."
            ) from error

    def _names_a_vector_env(self) -> bool:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            spec = self.id if isinstance(self.id, EnvSpec) else gymnasium.spec(self.id.rpartition(":")[2])
            if spec.entry_point is None:
                return spec.vector_entry_point is not None
            make = spec.entry_point if callable(spec.entry_point) else pkgutil.resolve_name(spec.entry_point)
            return isinstance(make(**spec.kwargs | self.kwargs), VectorEnv)
        return False

    def maker(self) -> Callable[[], Any]:
        """What makes a copy, even in a process where the id was never registered."""
        return partial(
            _registered_and_made, self, gymnasium.registry.get(self.id) if isinstance(self.id, str) else None
        )

    def _limit(self, made: Any) -> int | None:
        return min(filter(None, [self.max_steps, *time_limits(made)]), default=None)


def _registered_and_made(source: GymSource, spec: Any) -> Any:
    if spec:
        gymnasium.registry.setdefault(spec.id, spec)
    return source._make()
