"""Which Gymnasium environment is meant, and how to make a copy of it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pgtrain.inputs.checks import InputError, first_line, number, optional, whole


@dataclass
class GymSource:
    id: str | Callable[..., Any] | None = None
    """A registered id, `module:Id`, or a function that makes the environment."""
    kwargs: dict[str, Any] = field(default_factory=dict)
    max_steps: int | None = None
    """The most steps in an episode. By default, the limit that the id was registered with."""
    discount: float = 1.0

    def _check_source(self) -> None:
        if self.id is None:
            raise InputError("env=gym needs an id: give one, as in env.id=CartPole-v1.")
        if not isinstance(self.kwargs, dict):
            raise InputError(f"env.kwargs is {self.kwargs!r}: set its keys, as in env.kwargs.g=9.8.")
        self.max_steps = optional(whole, "env.max_steps", self.max_steps, at_least=1)
        self.discount = number("env.discount", self.discount, above=0, at_most=1)

    def _make(self) -> Any:
        import gymnasium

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

    def _limit(self, made: Any) -> int | None:
        return self.max_steps or getattr(made.spec, "max_episode_steps", None)
