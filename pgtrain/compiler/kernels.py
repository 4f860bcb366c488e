"""Bind a loop to the objects that it works on. Numba is imported by the first that is compiled."""

import os
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

JIT_IS_OFF = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
"""Every loop then runs as plain Python."""
_seconds = [0.0]


class RaisedInPython(Exception):
    """Python raised while a kernel waited for it. The error itself is kept here, by thread."""

    errors: ClassVar[dict[int, BaseException]] = {}


def seconds_compiling() -> float:
    """The time that this process has spent making or loading kernels."""
    return _seconds[0]


def bind(function: Callable[..., Any], *objects: object, compiled: bool = True) -> Callable[..., Any]:
    """`function` with its first arguments fixed, compiled unless told otherwise.

    The remaining parameters must be annotated int, float or bool. The compiled function sees later changes
    to the contents of the objects' arrays, but not to their other attributes.
    """
    if not compiled or JIT_IS_OFF:
        return partial(np.errstate(over="ignore")(function), *objects)  # Integers wrap, as if compiled.
    started = time.perf_counter()
    from pgtrain.compiler.machine_code import entry_point_of

    bound = partial(_run, *entry_point_of(function, objects))
    _seconds[0] += time.perf_counter() - started
    return bound


def _run(entry_point: Callable[..., Any], frozen: tuple[Any, ...], *arguments: Any) -> Any:
    try:
        return entry_point(frozen, arguments)
    except RaisedInPython:  # Only Ctrl-C can strike before the error is kept.
        error = RaisedInPython.errors.pop(threading.get_ident(), KeyboardInterrupt())
    raise error
