"""Describe Gymnasium's spaces as pgtrain's layouts."""

from typing import Any

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.spaces import Hints
from pgtrain.spaces.layout import Layout, size_of

Category = list[int]
"""A column of the flat observation, its lowest value, and how many values it has."""


def _refusal(role: str, space: Any, supported: str) -> InputError:
    return InputError(f"A {type(space).__name__} {role} space is not supported: wrap it as {supported}.")


def _ranges(space: Any) -> tuple[list[int], list[int]] | None:
    """Where the values of each entry of a discrete space start, and how many there are."""
    from gymnasium import spaces

    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return np.ravel(space.start).tolist(), np.ravel(counts).tolist()
    return None


def observation_layout(space: Any, column: int = 0) -> tuple[Layout, list[Category]]:
    """The layout of a space whose flat form begins at `column`, and which columns are categories."""
    from gymnasium import spaces

    if ranges := _ranges(space):
        categories = [[column + place, *pair] for place, pair in enumerate(zip(*ranges, strict=True))]
        return {"shape": list(space.shape)}, categories
    if isinstance(space, spaces.Box | spaces.MultiBinary):
        return {"shape": list(space.shape)}, []
    if isinstance(space, spaces.Text):
        letters = "".join(sorted(space.character_set))
        categories = [[column + place, 0, len(letters) + 1] for place in range(space.max_length)]
        return {"letters": letters, "length": space.max_length}, categories
    if not isinstance(space, spaces.Dict | spaces.Tuple | spaces.OneOf) or not space.spaces:
        raise _refusal("observation", space, "a space of fixed size, such as Box")
    alternatives = isinstance(space, spaces.OneOf)
    members = space.spaces if isinstance(space, spaces.Dict) else dict(enumerate(space.spaces))
    parts, categories = [], [[column, 0, len(members)]] * alternatives
    column += alternatives
    for key, member in members.items():
        layout, inner = observation_layout(member, column)
        parts.append([key, layout])
        categories, column = categories + inner, column + size_of(layout)
    return {"one_of": [layout for _, layout in parts]} if alternatives else {"parts": parts}, categories


def action_layout(space: Any) -> tuple[Layout, list[list[float]] | None]:
    """The layout and, for real numbers, each head's bounds."""
    from gymnasium import spaces

    form = {"shape": list(space.shape or ()), "type": str(space.dtype)}
    if ranges := _ranges(space):
        return form | {"start": ranges[0], "counts": ranges[1]}, None
    if isinstance(space, spaces.MultiBinary):
        heads = int(np.prod(space.shape))
        return form | {"start": [0] * heads, "counts": [2] * heads, "binary": True}, None
    if isinstance(space, spaces.Box):
        bounds = np.stack([space.low.ravel(), space.high.ravel()], axis=1).astype(float)
        return form | {"whole": np.dtype(space.dtype).kind != "f"}, bounds.tolist()
    raise _refusal("action", space, "Discrete, MultiDiscrete, MultiBinary or Box")


def hints_of(observations: Layout, categories: list[Category], actions: Layout, episodic: bool) -> Hints:
    return Hints(
        features=("one_hot" if categories else "plain") if episodic else None,
        categories=categories,
        observation_layout=observations,
        action_layout=actions,
    )
