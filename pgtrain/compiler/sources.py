"""Follow a Python function to everything that it reads, so that compiled code is never stale.

Numba freezes global values into machine code, and its cache watches one file. Here a function's fingerprint
covers its code, its constants and its helpers in any file, and the helpers are compiled without a decorator.
"""

import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import Enum, EnumType
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import numba
import numpy as np

from pgtrain.compiler.marks import is_library, is_users, substitute_for
from pgtrain.compiler.simd import REPLACEMENTS

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
LONGEST_TUPLE = 100
_TOLD_BY_REPR = int | float | complex | str | bytes | range | slice | np.dtype
_KERNELS = "pgtrain.compiler.kernels"
UNCACHED = "_uncached"
"""It ends the fingerprint of code that must not outlive this process."""
AS_TYPED, SOURCE = "_as_typed", "_source"
"""Globals of a helper: what gives a user's function nearly as typed, and any before it was linked."""
_ONLY_NOW = object()
_undescribed: list[object] = []
"""These are known by their addresses, which must not be used again."""
_helpers: dict[str, Any] = {}


class Stages:
    """What `helper` puts a function through. Each asks `helper` in turn for what the function calls."""

    rewritten: ClassVar[Callable[..., FunctionType]]
    pipeline: ClassVar[type]


def fingerprint(functions: Iterable[FunctionType], *extra: object) -> str:
    """A hash that changes whenever the meaning of one of `functions` does."""
    seen: dict[FunctionType, int] = {}
    parts = [part for function in functions for part in _describe(function, set(), seen)]
    text = repr((parts, extra))
    digest = hashlib.sha256(text.encode()).hexdigest()[:20]
    return digest + UNCACHED if any(part is _ONLY_NOW for part in parts) or UNCACHED in text else digest


def helper(function: Any) -> Any:
    """`function`, to be compiled into whichever kernel calls it."""
    rewritten = Stages.rewritten
    key = fingerprint([function], function.__code__.co_filename, function.__code__.co_firstlineno)
    if key not in _helpers:
        is_fresh = is_users(function) and "_rewritten" not in str(function.__code__.co_names)
        source = rewritten(function) if is_fresh else function
        copy = _unlinked(source)
        options = {**OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        if is_users(function):
            options["fastmath"] = False
        _helpers[key] = numba.njit(copy, pipeline_class=Stages.pipeline, **options)
        _link(copy, source)  # After it is stored, since it may call itself.
        copy.__globals__[SOURCE] = function
        if is_users(function):
            copy.__globals__[AS_TYPED] = lambda: linked(
                rewritten(function, fully=False) if is_fresh else function
            )
    return _helpers[key]


def python_function(value: Any) -> FunctionType | None:
    function = value.py_func if numba.extending.is_jitted(value) else value
    function = substitute_for(function) if isinstance(function, FunctionType) else function
    return function if isinstance(function, FunctionType) and not is_library(function.__module__) else None


def names_reached(functions: Iterable[FunctionType]) -> set[str]:
    """Every attribute and global that these functions, or the helpers that they call, mention."""
    seen: dict[FunctionType, int] = {}
    for function in functions:
        list(_describe(function, set(), seen))
    return {name for function in seen for name in names_of(function)}


def _is_own_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and not is_library(value.__name__)


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def names_of(function: FunctionType) -> set[str]:
    return {name for code in _code_objects(function.__code__) for name in code.co_names}


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _describe(value: Any, names: set[str], seen: dict[FunctionType, int]) -> Iterator[object]:
    """The facts that decide what `value` means to code that mentions `names`."""
    if getattr(value, "__module__", None) == _KERNELS:  # Python calls it, and compiled code never does.
        yield _KERNELS
    elif function := python_function(value):
        if function in seen:
            yield seen[function]
            return
        seen[function] = len(seen)
        for code in _code_objects(function.__code__):
            constants = [item for item in code.co_consts if not isinstance(item, CodeType)]
            yield code.co_code, code.co_names, code.co_varnames, *_describe(tuple(constants), names, seen)
        if is_users(function):  # It has checks, whose messages say where it is.
            yield function.__code__.co_filename, function.__code__.co_firstlineno
        used = names_of(function)
        if "print" in used:  # Numba cannot print an array from cached code.
            yield _ONLY_NOW
        reads = [function.__globals__[name] for name in sorted(used) if name in function.__globals__]
        cells = map(_contents, function.__closure__ or ())
        defaults = function.__defaults__, *(function.__kwdefaults__ or {}).items()
        yield from _describe((*reads, *cells, *defaults), used, seen)
    elif _is_own_module(value):
        for name in sorted(names & vars(value).keys()):
            yield from _describe(vars(value)[name], names - {name}, seen)
    elif isinstance(value, dict | list) and value and is_table(value):
        yield type(value).__name__
        yield from _describe(tuple(value.items() if isinstance(value, dict) else value), names, seen)
    elif isinstance(value, tuple):
        yield len(value), type(value).__name__, getattr(value, "_fields", None)
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, Enum):
        yield value.name
        yield from _describe(type(value), names, seen)
    elif isinstance(value, EnumType):
        members: Any = value.__members__
        yield value.__name__, issubclass(value, int)
        yield from _describe(tuple((name, item.value) for name, item in members.items()), names, seen)
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
        yield from _describe(tuple(getattr(value, "_field_defaults", {}).items()), names, seen)
    else:
        yield from _describe_leaf(value)


def _describe_leaf(value: Any) -> Iterator[object]:
    yield type(value).__name__
    if isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, np.generic):
        yield str(value.dtype), value.tobytes()
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif value is None or value is ... or isinstance(value, _TOLD_BY_REPR):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif name := _name_in_its_library(value):
        yield name
    elif _can_be_frozen(value):
        _undescribed.append(value)
        yield from (_ONLY_NOW, id(value))


def _name_in_its_library(value: Any) -> str | None:
    """For a function that a library or pgtrain gives under its own name."""
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is value:
        return f"numpy.{name}"
    if not (callable(value) and isinstance(module, str) and isinstance(name, str)) or is_users(value):
        return None
    is_ours = module.startswith("pgtrain.")
    return f"{module}.{name}" if is_ours or getattr(sys.modules.get(module), name, None) is value else None


def _can_be_frozen(value: Any) -> bool:
    """If Numba has no type for a value, that never becomes part of machine code."""
    try:
        numba.core.registry.cpu_target.typing_context.resolve_value_type(value)
    except Exception:  # It raises several kinds.
        return False
    return not isinstance(value, list | set)


def is_table(value: Any) -> bool:
    """Whether a global holds only numbers and text, and so may be frozen into compiled code."""
    items = value.values() if isinstance(value, dict) else value
    return (
        all(map(is_table, items))
        if isinstance(value, dict | list | tuple)
        else np.isscalar(value) or type(value) is np.ndarray
    )


def _unlinked(function: FunctionType) -> FunctionType:
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, dict(function.__globals__), None, function.__defaults__, cells)
    copy.__qualname__, copy.__kwdefaults__ = function.__qualname__, function.__kwdefaults__
    return copy


def linked(function: FunctionType) -> FunctionType:
    """A copy that calls the compiled forms of its helpers."""
    _link(copy := _unlinked(function), function)
    return copy


def _link(copy: FunctionType, function: FunctionType) -> None:
    names = names_of(function)
    for name in names & function.__globals__.keys():
        copy.__globals__[name] = _compiled(function.__globals__[name], names)
    for new, old in zip(copy.__closure__ or (), function.__closure__ or (), strict=True):
        new.cell_contents = _compiled(_contents(old), names)


def _compiled(value: Any, names: set[str]) -> Any:
    if function := python_function(value):
        return REPLACEMENTS.get(function) or helper(function)
    if _is_own_module(value):
        substitute = ModuleType(value.__name__)
        for name in names & vars(value).keys():
            setattr(substitute, name, _compiled(vars(value)[name], names - {name}))
        return substitute
    if isinstance(value, list) and value and is_table(value):
        with suppress(ValueError):
            return (
                tuple(np.array(value).tolist())
                if np.ndim(value) == 1 and len(value) <= LONGEST_TUPLE
                else np.array(value)
            )
    return value
