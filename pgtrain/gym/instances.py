"""Copies of an environment that is given as an instance, or by a function that always returns one."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any

from gymnasium.utils import EzPickle

from pgtrain.core.checks import InputError
from pgtrain.gym.copies import new_copy
from pgtrain.gym.layers import layers_of
from pgtrain.simulators.external.attributes import closures_in, deep_copy, first_difference, plain_values


def _by_attributes(made: Any) -> Any:
    """`EzPickle` would make a layer anew, from only the arguments that it was told of."""
    rebuilt = [layer for layer in layers_of(made) if isinstance(layer, EzPickle)]
    memo = {id(layer): object.__new__(type(layer)) for layer in rebuilt}
    copied, attributes = deep_copy((made, [*map(vars, rebuilt)]), closures_in(made), memo)
    for layer, own in zip(rebuilt, attributes, strict=True):
        vars(memo[id(layer)]).update(own)
    return copied


class _Snapshot:
    """Makes copies of an instance as it is now. It checks each, as a class may copy itself badly."""

    def __init__(self, made: Any, copy: Callable[[Any], Any]) -> None:
        self._template, self._copy, self._values = copy(made), copy, plain_values(vars(made))

    def __call__(self) -> Any:
        made = self._copy(self._template)
        if path := first_difference(self._values, vars(made)):
            raise InputError(f"A copy of the environment has another {path}: give a function that makes it.")
        return made


def maker_of_copies(first: Any, make: Callable[[], Any]) -> tuple[Callable[[], Any] | None, bool]:
    """What makes further copies, if anything can, and whether `first` belongs to the user."""
    try:
        second = new_copy(make, 1)
    except InputError:  # Only one may be open.
        return None, False
    if second.unwrapped is not first.unwrapped:
        second.close()
        return make, False
    for copy in (_by_attributes, deepcopy):  # What holds another language's objects may need the second.
        with suppress(Exception):
            snapshot = new_copy(partial(_Snapshot, first, copy), 1)
            new_copy(snapshot, 1).close()
            return snapshot, True
    return None, True
