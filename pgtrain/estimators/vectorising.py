"""Use torch.vmap where a module allows it."""

import warnings
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class AtOnceOrInTurn:
    """vmap refuses some modules, such as those that branch on their input. It is not asked twice."""

    def __init__(self) -> None:
        self._refused = False

    def __call__(self, at_once: Callable[[], T], in_turn: Callable[[], T]) -> T:
        if not self._refused:
            try:
                with warnings.catch_warnings(action="ignore"):
                    return at_once()
            except RuntimeError:
                self._refused = True
        return in_turn()
