"""What other code tells the compiler. It does not import Numba, which loads once something compiles."""

import inspect
import pkgutil
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar

import numpy as np

GIVING_PARTS: dict[CodeType, str] = {}
_LIBRARIES = {"numba", "numpy", "scipy", "torch"}
_substitutes: dict[object, object] = {}
Function = TypeVar("Function")


def compiled_as(substitute: Callable[..., Any] | str) -> Callable[[Function], Function]:
    """Compiled code calls `substitute` instead. One that needs Numba is given as module:name."""

    def register(function: Function) -> Function:
        _substitutes[function] = substitute
        return function

    return register


def substitute_for(function: object) -> Any:
    substitute = _substitutes.get(function, function)
    return pkgutil.resolve_name(substitute) if isinstance(substitute, str) else substitute


def gives_parts(function: Any, kind: str = "parts") -> None:
    """Say that a function, a method or a callable object returns a dict of named "parts", or of "kpis"."""
    function = getattr(function, "func", function)
    function = function if inspect.isroutine(function) else type(function).__call__
    if code := getattr(function, "__code__", None):
        GIVING_PARTS[code] = kind


class LiveNumber:
    """A number to compiled code, which sees later changes to `cell`."""

    def __init__(self, value: float) -> None:
        self.cell = np.array([value], np.int64 if isinstance(value, int | np.integer) else np.float64)


@cache
def is_library(module: str | None) -> bool:
    """Whether a module is one that Numba supports by itself or not at all.

    A user's file may have the name of one in the standard library, such as calendar.py.
    """
    package = (module or "").partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is None or Path(file).resolve().is_relative_to(Path(sys.base_prefix).resolve())


def is_users(part: Any) -> bool:
    """Whether a function or a class is neither pgtrain's nor a library's."""
    return not (is_library(part.__module__) or (part.__module__ or "").startswith("pgtrain."))
