"""Hand an ordinary Python object, with its methods, to compiled code.

The object becomes one pointer to a read-only table of its numbers, arrays and nested objects. Arrays are
shared, not copied, and carry no reference count. Their shapes, and any tuples and booleans, are compile-time
constants, so short loops unroll and unused branches vanish. A class that sets `free_axes = n` leaves the
first n axes of its arrays to run time. One that has a method `compiled_form` is replaced by what that gives.

A user's object may also hold text, None, dicts, named tuples, and lists of any of these or of objects. The
items of a list share one type, so theirs are run-time values.
"""

import dataclasses
import inspect
import struct
import zlib
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache
from types import FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import types

from pgtrain.compiler.dictionary import Dictionary
from pgtrain.compiler.kinds import list_type
from pgtrain.compiler.lists import Record, as_array, has_records, with_like_numbers
from pgtrain.compiler.marks import LiveNumber, is_library, is_users
from pgtrain.compiler.sources import fingerprint, names_of, names_reached
from pgtrain.env import Scratch

MAX_STACK_BYTES = 32_768
PLAIN_MAPPINGS = dict, OrderedDict, MappingProxyType
"""Any other may have a rule of its own for a missing key."""
LONGEST_TUPLE = 200
"""Of text, of whole numbers, or of lists of unequal length. Each item costs compiling time."""


class Field(NamedTuple):
    """Where an attribute lies in the table. An array's free axes follow its address."""

    type: Any
    slot: int
    shape: tuple[int | None, ...] = ()
    constant: Any = None
    is_scratch: bool = False
    on_stack: bool = False
    live: bool = False
    """Whether the slot holds the address of the number."""
    items: tuple["Field", ...] = ()
    """The parts of a tuple."""


class StructType(types.Type):  # type: ignore[misc]
    """Only the name is pickled into Numba's cache. It holds a fingerprint of the fields and the methods."""


FIELDS: dict[str, dict[str, Field]] = {}
METHODS: dict[str, dict[str, FunctionType]] = {}


@dataclass(frozen=True)
class _Context:
    parents: tuple[object, ...] = ()
    read: frozenset[str] = frozenset()
    """The names that the user's code mentions. It is empty inside pgtrain's own objects."""
    varies: bool = False
    """Whether this is an item of a list."""
    free_axes: int = 0


class Struct:
    """A snapshot of an object's numbers, and a live view of its arrays."""

    def __init__(self, source: object, context: _Context = _Context()) -> None:
        self._words: list[int] = []
        source = source.compiled_form() if hasattr(type(source), "compiled_form") else source  # type: ignore[attr-defined]
        self._kept: list[object] = [source]
        methods, code, read = _code_of(source)
        free_axes = getattr(source, "free_axes", context.varies)
        context = replace(
            context, parents=(*context.parents, source), read=context.read | read, free_axes=free_axes
        )
        values = _values_of(source, methods, context.read)
        wanted = context.read | values.keys() if isinstance(source, Dictionary) else context.read
        placed = {name: self._place(value, context, name in wanted) for name, value in values.items()}
        for method in methods.values() if read else ():
            for name, field in sorted(shared_parameters(method).items()):
                placed[field] = placed.get(field) or self._place(method.__globals__[name], context)
        self.fields = {name: field for name, field in placed.items() if field}
        name = f"{type(source).__name__}_{fingerprint([], code, self.fields)}"
        FIELDS[name], METHODS[name] = self.fields, methods
        self._table = np.array(self._words or [0], np.int64)
        self.address = self._table.ctypes.data
        self._numba_type_ = StructType(name)

    def _place(self, value: Any, context: _Context, is_read: bool = True) -> Field | None:
        """Add a value to the table. What compiled code cannot use is left out."""
        slot = len(self._words)
        if isinstance(value, LiveNumber):
            self._point_at(value.cell)
            return Field(numba.from_dtype(value.cell.dtype), slot, live=True)
        if isinstance(value, bool | np.bool_):
            self._words += [int(value)] if context.varies else []
            return Field(types.boolean, slot, constant=None if context.varies else bool(value))
        if context.read and isinstance(value, np.number) and value.dtype not in (np.int64, np.float64):
            is_known = is_read and as_array([value]) is not None
            return Field(numba.from_dtype(value.dtype), slot, constant=value) if is_known else None
        if isinstance(value, int | np.integer) and abs(int(value)) < 2**63:
            self._words.append(int(value))
            return Field(types.int64, slot)
        if isinstance(value, float | np.floating):
            self._words.extend(struct.unpack("q", struct.pack("d", value)))
            return Field(types.float64, slot)
        if (
            isinstance(value, tuple)
            and 0 < len(value) <= LONGEST_TUPLE
            and all(type(item) is int and abs(item) < 2**63 for item in value)
            and not context.varies
        ):
            return Field(numba.typeof(value), slot, constant=value)
        if (array := as_array(value)) is not None and not (is_read and has_records(value)):
            return self._place_array(array, value, context)
        if _is_plain_object(value) and not any(value is parent for parent in context.parents):
            self._kept.append(inner := Struct(value, context))
            self._words.append(inner.address)
            return Field(inner._numba_type_, slot)
        return self._place_container(value, context) if is_read else None

    def _point_at(self, array: Any, free_axes: int = 0) -> None:
        self._kept.append(array)
        self._words += [array.ctypes.data, *array.shape[:free_axes]]

    def _place_array(self, array: Any, value: Any, context: _Context) -> Field:
        slot, dtype = len(self._words), numba.from_dtype(array.dtype)
        free_axes = array.ndim if context.varies else context.free_axes
        self._point_at(array, free_axes)
        shape = tuple(None if axis < free_axes else size for axis, size in enumerate(array.shape))
        on_stack = isinstance(value, Scratch) and not free_axes and value.nbytes <= MAX_STACK_BYTES
        is_list = context.read and not isinstance(value, np.ndarray)
        kind = list_type(dtype, array.ndim) if is_list else _array_type(dtype, array.ndim)
        return Field(kind, slot, shape, is_scratch=isinstance(value, Scratch), on_stack=on_stack)

    def _place_container(self, value: Any, context: _Context) -> Field | None:
        slot = len(self._words)
        if value is None:  # So that the branch for a number, which is not taken, still compiles.
            return Field(types.Optional(types.int64), slot, constant="None")
        if isinstance(value, str) and not context.varies:
            return Field(types.literal(str(value)), slot, constant=str(value))
        if isinstance(value, str):
            self._point_at(np.array([*map(ord, value)], np.uint32), 1)
            return Field(types.unicode_type, slot, (None,))
        if isinstance(value, Mapping):
            return self._place(Dictionary(value), context) if type(value) in PLAIN_MAPPINGS else None
        if not isinstance(value, list | tuple | range | set | frozenset) or not len(value):
            return None
        if isinstance(value, range | set | frozenset):
            return self._place(list(value), context)
        if hasattr(value, "_fields") or isinstance(value, Record):
            return self._place_tuple(value, context, type(value) if hasattr(value, "_fields") else None)
        if any(isinstance(item, Mapping) and type(item) not in PLAIN_MAPPINGS for item in value):
            return None
        items, context = with_like_numbers(list(value)), replace(context, varies=True)
        if not all(isinstance(item, Mapping) or _is_plain_object(item) for item in items):
            return self._place_tuple(items, context) if len(items) <= LONGEST_TUPLE else None
        structs = [Struct(Dictionary(item) if isinstance(item, Mapping) else item, context) for item in items]
        if len({item._numba_type_ for item in structs}) > 1:
            return None
        self._kept.append(structs)
        self._point_at(np.array([item.address for item in structs]), 1)
        return Field(types.Array(structs[0]._numba_type_, 1, "C"), slot, (None,))

    def _place_tuple(self, values: Any, context: _Context, kind: type | None = None) -> Field | None:
        slot, items = len(self._words), tuple(filter(None, (self._place(item, context) for item in values)))
        if len(items) < len(values):
            return None
        return Field(types.BaseTuple.from_types([item.type for item in items], kind), slot, items=items)


@cache
def _array_type(dtype: Any, dimensions: int) -> Any:
    return types.Array(dtype, dimensions, "C")


def shared_parameters(function: FunctionType) -> dict[str, str]:
    """The global dicts and objects that a user's method reads, and their fields on `self`."""
    if not (is_users(function) and function.__code__.co_varnames[:1] == ("self",)):
        return {}

    def needs_a_field(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return not hasattr(value, "_fields") and any(map(needs_a_field, value))
        return isinstance(value, Mapping | set | frozenset) or _is_plain_object(value)

    known, module = function.__globals__, zlib.crc32(str(function.__module__).encode())
    return {
        name: f"{name}_{module}" for name in names_of(function) & known.keys() if needs_a_field(known[name])
    }


def _members(kind: type) -> dict[str, Any]:
    """As they stand in the class and its bases, by name."""
    found = {name: item for base in kind.__mro__[-2::-1] for name, item in vars(base).items()}
    return {name: found[name] for name in sorted(found) if name[:2] != "__"}


def _code_of(source: object) -> tuple[dict[str, FunctionType], str, frozenset[str]]:
    """An object's methods, their fingerprint, and the names that they mention if they are a user's."""
    hidden = getattr(source, "__dict__", ())
    found = {name: _as_method(item) for name, item in _members(type(source)).items()}
    methods = {name: item for name, item in found.items() if inspect.isfunction(item) and name not in hidden}
    if all(map(_is_fixed, methods.values())):
        return methods, _own_fingerprint(*methods.items()), frozenset()
    read = names_reached(filter(is_users, methods.values()))
    return methods, fingerprint(methods.values(), list(methods)), frozenset(read)


def _as_method(item: Any) -> Any:
    if isinstance(item, staticmethod) and is_users(function := item.__func__):
        return lambda self, *arguments: function(*arguments)
    return item.__func__ if isinstance(item, classmethod) and is_users(item.__func__) else item


def _is_fixed(method: FunctionType) -> bool:
    """pgtrain's own methods do not change while it runs, unless they close over something of a user's."""
    return (method.__module__ or "").startswith("pgtrain.") and set(method.__code__.co_freevars) <= {
        "__class__"
    }


@cache
def _own_fingerprint(*methods: tuple[str, FunctionType]) -> str:
    return fingerprint((method for _, method in methods), [name for name, _ in methods])


def _values_of(source: object, methods: dict[str, FunctionType], read: frozenset[str]) -> dict[str, Any]:
    """An object's data, together with the properties that are read."""
    read = read | {name for method in methods.values() for name in method.__code__.co_names}
    members = _members(type(source)) | getattr(source, "__dict__", {})
    if dataclasses.is_dataclass(source):
        read |= {item.name for item in dataclasses.fields(source)}
    names = (name for name in sorted(members) if name[:2] != "__" and name not in methods)
    data = (name for name in names if name in read or not hasattr(members[name], "__get__"))
    return {name: getattr(source, name, None) for name in data}


def _is_plain_object(value: Any) -> bool:
    if isinstance(value, str | list | tuple | Mapping | ModuleType | Enum | np.ndarray) or callable(value):
        return False
    is_record = isinstance(value, SimpleNamespace) or dataclasses.is_dataclass(value)
    return is_record or (hasattr(value, "__dict__") and not is_library(type(value).__module__))
