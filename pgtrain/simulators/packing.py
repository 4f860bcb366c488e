"""Between a flat vector and the dict of named parts that a user's code gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array
from pgtrain.spaces.parts import Parts, no_such_part


class PartDict(dict[str, Any]):
    """Each part keeps its shape and its type. Assigning copies the value."""

    def __init__(self, what: str, parts: dict[str, Any]) -> None:
        super().__init__(parts)
        self._what = what

    def __missing__(self, name: object) -> None:
        raise no_such_part(self._what, name, self)

    def __setitem__(self, name: str, value: Any) -> None:
        if value is self[name]:  # As after +=.
            return
        new, key = np.empty_like(self[name]), f"{self._what}[{name!r}]"
        if np.shape(value) not in ((), new.shape):
            raise InputError(
                f"{key} is given the shape {np.shape(value)}: give it {new.shape or 'one number'}."
            )
        with np.errstate(invalid="ignore"):
            np.asarray(new)[...] = value
        if new.dtype.kind != "f" and np.size(
            lost := np.extract(new != value, np.broadcast_to(value, new.shape))
        ):
            holds = "truth values" if new.dtype.kind == "b" else "whole numbers"
            raise InputError(
                f"{key} holds {holds}, and is given {lost[0]}: round that, or start the part as 0.0."
            )
        super().__setitem__(name, new if new.ndim else new[()])

    def update(self, *others: Any, **named: Any) -> None:
        for name, value in dict(*others, **named).items():
            self[name] = value

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


class Packer:
    """`places` says where each part lies in the vector, once that is flattened."""

    def __init__(self, what: str, places: Mapping[str, Array], dtypes: Mapping[str, str]) -> None:
        self._what, self._places, self._dtypes = what, places, dtypes

    def compiled_form(self) -> Any:
        from pgtrain.compiler.parts import CompiledParts

        return CompiledParts(self._places, self._dtypes)

    def unpack(self, vector: Array) -> Any:
        flat = vector.reshape(-1)
        return PartDict(
            self._what, {name: flat[at].astype(self._dtypes[name]) for name, at in self._places.items()}
        )

    def pack(self, parts: Any, vector: Array) -> None:
        for name, at in self._places.items():
            vector.reshape(-1)[at] = parts[name]

    def write(self, given: Any, vector: Array) -> Array:
        """Pack a dict that the user's code has made. Other keys are ignored."""
        parts = self.unpack(vector)
        for name in parts:
            if not isinstance(given, Mapping) or name not in given:
                has = shown(list(given) if isinstance(given, Mapping) else given)
                raise InputError(f"{self._what} is {has}: return a dict that has the part {name!r}.")
            parts[name] = given[name]
        self.pack(parts, vector)
        return vector


class Unpacked:
    """In place of a `Packer`, for a vector that the user's code takes as it is."""

    def unpack(self, vector: Array) -> Any:
        return vector

    def pack(self, parts: Any, vector: Array) -> None:
        pass

    def write(self, given: Any, vector: Array) -> Any:
        return given


def packer_of(what: str, parts: Parts, dtype: str | None = None) -> Any:
    dtypes = {name: dtype or part.dtype for name, part in parts.items()}
    return Packer(what, {name: part.places for name, part in parts.items()}, dtypes) if parts else Unpacked()
