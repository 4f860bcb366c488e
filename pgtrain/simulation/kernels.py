"""Compile a loop for the objects that it works on, and keep the machine code between runs."""

import contextlib
import inspect
import zlib
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba

from pgtrain.simulation import simd, sources, structs
from pgtrain.simulation.sources import OPTIONS, fingerprint, linked

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_COMPILER = [zlib.crc32(inspect.getsource(module).encode()) for module in (simd, sources, structs)]
_entry_points: dict[str, Callable[..., Any]] = {}


def bind(function: Callable[..., Any], *objects: object, compiled: bool = True) -> Callable[..., Any]:
    """`function` with its first arguments fixed, compiled unless told otherwise.

    The remaining parameters must be annotated int, float or bool. The compiled function sees later changes
    to the contents of the objects' arrays, but not to their other attributes.
    """
    if not compiled:
        return partial(function, *objects)
    assert isinstance(function, FunctionType)
    frozen = [structs.Struct(item) for item in objects]
    rest = function.__code__.co_varnames[len(objects) : function.__code__.co_argcount]
    signature = (
        *(item._numba_type_ for item in frozen),
        *(_SCALARS[function.__annotations__[name]] for name in rest),
    )
    key = fingerprint([function], signature, _COMPILER)
    if key not in _entry_points:
        _entry_points[key] = _compile(function, signature, key)
    return partial(_entry_points[key], *frozen)


def _compile(function: FunctionType, signature: tuple[Any, ...], key: str) -> Callable[..., Any]:
    copy = linked(function)
    # The name chooses the cache file. One file a kernel means that parallel runs cannot mix up an index.
    copy.__qualname__ = f"{function.__name__}_{key}"
    dispatcher = numba.njit(copy, **OPTIONS)
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile in every run.
        dispatcher.enable_caching()
    try:
        entry_point: Callable[..., Any] = dispatcher.compile(signature)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # A damaged cache file or a full disk must not stop a run.
        dispatcher = numba.njit(copy, **OPTIONS)
        entry_point = dispatcher.compile(signature)
    return entry_point
