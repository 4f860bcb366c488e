"""Compile a loop for the objects that it works on, and keep the machine code between runs."""

import contextlib
import gc
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from pgtrain.compiler import parts, structs  # noqa: F401  It tells Numba how to index parts.
from pgtrain.compiler.errors import CannotCompile
from pgtrain.compiler.fields import Struct
from pgtrain.compiler.pipelines import ForInlining, ForKernels
from pgtrain.compiler.rewriting import rewritten
from pgtrain.compiler.sources import OPTIONS, UNCACHED, Stages, fingerprint, helper
from pgtrain.core.waiting import announced

Stages.rewritten, Stages.pipeline = rewritten, ForInlining
NUMBA_ERRORS = (
    numba.core.errors.NumbaError,
    numba.core.errors.UnsupportedBytecodeError,
    NotImplementedError,
)
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_COMPILER = [zlib.crc32(file.read_bytes()) for file in sorted(Path(__file__).parent.rglob("*.py"))]
_entry_points: dict[str, Callable[..., Any]] = {}
_failures: dict[str, Exception] = {}


@cache
def _processor() -> object:
    """Machines that share a cache folder, as a cluster's nodes do, must not share one of its files."""
    return numba.core.registry.cpu_target.target_context.codegen().magic_tuple()


def entry_point_of(
    function: Callable[..., Any], objects: tuple[object, ...]
) -> tuple[Any, tuple[Struct, ...]]:
    """It takes the frozen objects, which are returned with it, and a tuple of the other arguments."""
    assert isinstance(function, FunctionType)
    frozen = tuple(Struct(item) for item in objects)
    rest = function.__code__.co_varnames[len(objects) : function.__code__.co_argcount]
    scalars = [_SCALARS[function.__annotations__[name]] for name in rest]
    signature = numba.typeof(frozen), numba.types.BaseTuple.from_types(scalars)
    key = fingerprint([function], signature, _COMPILER, _processor())
    if key in _failures:
        raise _failures[key]
    if key not in _entry_points:
        try:
            quiet = warnings.catch_warnings(action="ignore", category=numba.NumbaWarning)
            with _without_collection(), quiet, announced("compiling"):
                _entry_points[key] = _compile(function, signature, key)
        except NUMBA_ERRORS as error:
            _failures[key] = CannotCompile(error)
            raise _failures[key] from error
    return _entry_points[key], frozen


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes so many objects that the collector would keep walking through all of torch's."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _kernel(frozen: Any, scalars: Any) -> Any:
    """A template: each kernel is a copy of this code, with these two names bound."""
    return body(*local_arguments(frozen, scalars))  # type: ignore[name-defined]  # noqa: F821


def _compile(function: FunctionType, signature: tuple[Any, ...], key: str) -> Callable[..., Any]:
    names = {"__name__": __name__, "body": helper(function), "local_arguments": structs.local_arguments}
    kernel = FunctionType(_kernel.__code__, names)
    # The name chooses the cache file. One file a kernel means that parallel runs cannot mix up an index.
    kernel.__qualname__ = f"{function.__name__}_{key}"
    options = OPTIONS | {"pipeline_class": ForKernels, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(kernel, **options)
    if not key.endswith(UNCACHED):
        with contextlib.suppress(RuntimeError):  # No folder is writable: compile in every run.
            dispatcher.enable_caching()
    try:
        entry_point: Callable[..., Any] = dispatcher.compile(signature)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # A damaged cache file or a full disk must not stop a run.
        dispatcher = numba.njit(kernel, **options)
        entry_point = dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    for environment in result._find_referenced_environments():  # A helper's `print` needs its own.
        result.library.codegen.set_env(environment.env_name, environment)
    return entry_point
