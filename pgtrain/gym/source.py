"""Which Gymnasium environment is meant, and how to make a copy of it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium

from pgtrain.inputs.checks import InputError, first_line, number, optional, whole

NO_TIME_LIMIT = -1
"""As Gymnasium's `make` takes it."""


@dataclass
class GymSource:
    id: Any = None
    """A registered id, `module:Id`, a function that makes the environment, or an environment."""
    kwargs: dict[str, Any] = field(default_factory=dict)
    max_steps: int | None = None
    """The most steps in an episode. By default, the limit that the id was registered with."""
    discount: float = 1.0

    def _check_source(self) -> None:
        if self.id is None:
            raise InputError("env=gym needs an id: give one, as in env.id=CartPole-v1.")
        if not isinstance(self.kwargs, dict):
            raise InputError(f"env.kwargs is {self.kwargs!r}: set its keys, as in env.kwargs.g=9.8.")
        if self.kwargs and isinstance(self.id, gymnasium.Env):
            raise InputError("env.kwargs cannot change an environment that is already made: remove it.")
        self.max_steps = optional(whole, "env.max_steps", self.max_steps, at_least=1)
        self.discount = number("env.discount", self.discount, above=0, at_most=1)

    @property
    def _name(self) -> str:
        if isinstance(self.id, gymnasium.Env):
            return type(self.id.unwrapped).__name__
        name = self.id if isinstance(self.id, str) else getattr(self.id, "__name__", "<")
        return "the environment" if name.startswith("<") else name

    def _make(self) -> Any:
        if isinstance(self.id, gymnasium.Env):
            return self.id
        options: dict[str, Any] = {
            "max_episode_steps": self.max_steps,
            "disable_env_checker": True,
        } | self.kwargs
        try:
            with warnings.catch_warnings(action="ignore"):
                return (
                    self.id(**self.kwargs) if callable(self.id) else gymnasium.make(str(self.id), **options)
                )
        except Exception as error:
            reason = first_line(error).partition(" was raised from")[0]
            raise InputError(
                f"Gymnasium cannot make {self.id} ({reason}): check env.id and env.kwargs."
            ) from error

    def maker(self) -> Callable[[], Any]:
        """What makes a copy, even in a process where the id was never registered."""
        return partial(
            _registered_and_made, self, gymnasium.registry.get(self.id) if isinstance(self.id, str) else None
        )

    def _limit(self, made: Any) -> int | None:
        return self.max_steps or getattr(made.spec, "max_episode_steps", None)


def _registered_and_made(source: GymSource, spec: Any) -> Any:
    if spec:
        gymnasium.registry.setdefault(spec.id, spec)
    return source._make()
