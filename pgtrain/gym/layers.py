"""What an environment's wrappers and classes tell, before it takes a step."""

from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.vector import SyncVectorEnv, VectorWrapper

from pgtrain.core.checks import InputError

ONLOOKERS = (
    wrappers.TimeLimit,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.HumanRendering,
    gymnasium.Wrapper,
)
"""Their own `step` and `reset` change no move, reward or observation."""


def layers_of(made: Any) -> list[Any]:
    """From the outermost wrapper to the environment itself."""
    return [made, *layers_of(made.env)] if isinstance(made, gymnasium.Wrapper | VectorWrapper) else [made]


def is_gymnasiums(kind: type) -> bool:
    return kind.__module__.startswith("gymnasium.")


def authors(layer: Any, method: str) -> list[type]:
    """The classes that write this method, the one in force first."""
    return [kind for kind in type(layer).__mro__ if method in vars(kind) and kind is not gymnasium.Env]


def what_may_alter_steps(made: Any) -> str | None:
    """A wrapper, subclass or option that may make steps differ from those of the underlying class."""
    *outer, inner = layers = layers_of(made)
    for method in ("step", "reset"):
        for layer in layers:
            if method in vars(layer):
                return f"the replaced method {method}"
        for layer in outer:
            if authors(layer, method)[0] not in ONLOOKERS:
                return f"the wrapper {type(layer).__name__}"
        if len(authors(inner, method)) > 1:
            return f"the subclass {authors(inner, method)[0].__name__}"
    return "the option fickle_passenger" if getattr(inner, "fickle_passenger", False) else None


def is_stock(made: Any) -> bool:
    """Whether only Gymnasium's own code takes its steps."""
    return is_gymnasiums(type(layers_of(made)[-1])) and not what_may_alter_steps(made)


def time_limits(made: Any) -> list[int]:
    return [layer._max_episode_steps for layer in layers_of(made) if isinstance(layer, wrappers.TimeLimit)]


def refuse_running_statistics(made: Any, name: str) -> None:
    """No checkpoint holds them, and a new wrapper's first observations say almost nothing."""
    effects = {
        wrappers.NormalizeObservation: "so a saved policy would be shown other numbers than in training",
        wrappers.NormalizeReward: "so figures would be in shifting units",
    }
    inside = layers_of(made.unwrapped.envs[0]) if isinstance(made.unwrapped, SyncVectorEnv) else []
    for layer in (*layers_of(made), *inside):
        for kind, effect in effects.items():
            if isinstance(layer, (kind, getattr(wrappers.vector, kind.__name__))) and getattr(
                layer, "update_running_mean", True
            ):
                raise InputError(
                    f"In {name}, {kind.__name__} keeps running statistics, {effect}: remove it, as pgtrain "
                    "scales inputs and rewards itself, or freeze it with update_running_mean = False."
                )
