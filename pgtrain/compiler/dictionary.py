"""A dict of parameters, in the form that compiled code reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numba.core import types

from pgtrain.compiler.generic import by_type
from pgtrain.compiler.marks import compiled_as

_MIX = 0x2545F4914F6CDD1D


def _code_of_text(text: str) -> int:
    code = 1
    for letter in text:
        code = code * _MIX + ord(letter)
    return code


def _code_of_numbers(numbers: Any) -> int:
    code = 1
    for number in numbers:
        if int(number) != number:
            raise KeyError("a dict lacks the key that was asked for")
        code = code * _MIX + int(number)
    return code


@by_type
def _code(kind: Any) -> Any:
    if isinstance(kind, types.Integer | types.Boolean):
        return lambda number: np.int64(number)
    return _code_of_text if kind == types.unicode_type else _code_of_numbers


@compiled_as(lambda key: _code(None, key))
def code_of(key: Any) -> int:
    """A 64-bit hash, for a key that is a whole number, a tuple of them, or text."""
    code = (
        _code_of_text(key)
        if isinstance(key, str)
        else _code_of_numbers(key)
        if isinstance(key, tuple)
        else int(key)
    )
    return (code + 2**63) % 2**64 - 2**63


def _is_key(key: Any) -> bool:
    return isinstance(key, str) or all(
        isinstance(part, int | np.integer) for part in (key if isinstance(key, tuple) else [key])
    )


class Dictionary:
    """A key that is typed out as text reads a field.

    Any other is looked up, which needs values of one kind.
    """

    def __init__(self, source: Mapping[Any, Any]) -> None:
        vars(self).update({f"[{key}]": value for key, value in source.items() if isinstance(key, str)})
        if all(map(_is_key, source)):
            codes = np.array([*map(code_of, source)], np.int64)
            self.order, self.codes = codes.argsort(), np.sort(codes)
            self.all_keys, self.all_values = list(source), list(source.values())

    def find(self, key: Any) -> int:
        code = code_of(key)
        place = np.searchsorted(self.codes, code)
        found: int = self.order[place] if place < len(self.codes) and self.codes[place] == code else -1
        return found

    def look_up(self, key: Any) -> Any:
        place = self.find(key)
        if place < 0:
            raise KeyError("a dict lacks the key that was asked for")
        return self.all_values[place]

    def get(self, key: Any, default: Any = None) -> Any:
        place = self.find(key)
        return default if place < 0 else self.all_values[place]

    def keys(self) -> Any:
        return self.all_keys

    def values(self) -> Any:
        return self.all_values

    def items(self) -> Any:
        return [(self.all_keys[place], self.all_values[place]) for place in range(len(self.codes))]
