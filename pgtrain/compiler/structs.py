"""Hand an ordinary Python object, with its methods, to compiled code.

The object becomes one pointer to a read-only table of its numbers, arrays and nested objects. Arrays are
shared, not copied, and carry no reference count. Their shapes, and any tuples and booleans, are compile-time
constants, so short loops unroll and unused branches vanish. A class that sets `free_axes = n` leaves the
first n axes of its arrays to run time.
"""

import inspect
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, infer_getattr, intrinsic, models, register_model, unbox
from numba.np.arrayobj import populate_array

from pgtrain.compiler.sources import fingerprint, helper, is_library
from pgtrain.env import Scratch

MAX_STACK_BYTES = 32_768
_WORD = ir.IntType(64)


@dataclass(frozen=True)
class Field:
    """Where an attribute lies in the table. An array's free axes follow its address."""

    type: Any
    slot: int
    shape: tuple[int | None, ...] = ()
    constant: bool | tuple[int, ...] | None = None
    on_stack: bool = False
    live: bool = False
    """Whether the slot holds the address of the number."""


class LiveNumber:
    """A number to compiled code, which sees later changes to `cell`."""

    def __init__(self, value: float) -> None:
        self.cell = np.array([value], np.int64 if isinstance(value, int | np.integer) else np.float64)


class StructType(types.Type):  # type: ignore[misc]
    """Only the name is pickled into Numba's cache. It holds a fingerprint of the fields and the methods."""


_fields: dict[str, dict[str, Field]] = {}
_methods: dict[str, dict[str, Callable[[], Any]]] = {}


class Struct:
    """A snapshot of an object's numbers, and a live view of its arrays."""

    def __init__(self, source: object, parents: tuple[object, ...] = ()) -> None:
        self._words: list[int] = []
        self._kept: list[object] = []
        methods, values = _members(source)
        free_axes = getattr(source, "free_axes", 0)
        placed = {name: self._place(value, free_axes, (*parents, source)) for name, value in values.items()}
        fields = {name: field for name, field in placed.items() if field}
        name = f"{type(source).__name__}_{fingerprint(methods.values(), list(methods), fields)}"
        if name not in _fields:
            _fields[name] = fields
            _methods[name] = {key: cache(partial(_MethodType, name, item)) for key, item in methods.items()}
        self._table = np.array(self._words or [0], np.int64)
        self.address = self._table.ctypes.data
        self._numba_type_ = StructType(name)

    def _place(self, value: Any, free_axes: int, parents: tuple[object, ...]) -> Field | None:
        """Add a value to the table. What compiled code cannot use is left out."""
        slot = len(self._words)
        if isinstance(value, LiveNumber):
            self._kept.append(value)
            self._words.append(value.cell.ctypes.data)
            return Field(numba.from_dtype(value.cell.dtype), slot, live=True)
        if isinstance(value, bool | np.bool_):
            return Field(types.boolean, slot, constant=bool(value))
        if isinstance(value, int | np.integer) and abs(int(value)) < 2**63:
            self._words.append(int(value))
            return Field(types.int64, slot)
        if isinstance(value, float | np.floating):
            self._words.extend(struct.unpack("q", struct.pack("d", value)))
            return Field(types.float64, slot)
        if isinstance(value, tuple) and value and all(type(item) is int for item in value):
            return Field(numba.typeof(value), slot, constant=value)
        if (array := _as_array(value)) is not None:
            self._kept.append(array)
            self._words += [array.ctypes.data, *array.shape[:free_axes]]
            shape = tuple(None if axis < free_axes else size for axis, size in enumerate(array.shape))
            on_stack = isinstance(value, Scratch) and not free_axes and value.nbytes <= MAX_STACK_BYTES
            return Field(
                types.Array(numba.from_dtype(array.dtype), array.ndim, "C"), slot, shape, None, on_stack
            )
        if _is_plain_object(value) and not any(value is parent for parent in parents):
            inner = Struct(value, parents)
            self._kept.append(inner)
            self._words.append(inner.address)
            return Field(inner._numba_type_, slot)
        return None


def _members(source: object) -> tuple[dict[str, FunctionType], dict[str, Any]]:
    """An object's methods, and its data together with the properties that those methods read."""
    found = {name: inspect.getattr_static(source, name) for name in dir(source) if not name.startswith("__")}
    own = vars(source)
    methods = {name: item for name, item in found.items() if inspect.isfunction(item) and name not in own}
    read = {name for method in methods.values() for name in method.__code__.co_names}
    data = [name for name, item in found.items() if name in read or not hasattr(item, "__get__")]
    return methods, {name: getattr(source, name) for name in data if name not in methods}


def _as_array(value: Any) -> Any:
    if not isinstance(value, np.ndarray | list | tuple):
        return None
    try:
        array = np.ascontiguousarray(value)
    except (TypeError, ValueError, RuntimeError):
        return None
    return array if array.dtype.kind in "biuf" else None


def _is_plain_object(value: Any) -> bool:
    return hasattr(value, "__dict__") and not callable(value) and not is_library(type(value).__module__)


class _MethodType(types.BoundFunction):  # type: ignore[misc]
    """A struct's method: calling it calls the compiled function with the struct first."""

    def __init__(self, owner: str, source: FunctionType) -> None:
        self.function = types.Dispatcher(helper(source))
        template = type("Method", (templates.AbstractTemplate,), {"key": self.function})
        super().__init__(template, StructType(owner))

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        plain = [types.unliteral(item) for item in arguments]
        named = {name: types.unliteral(item) for name, item in keywords.items()}
        return self.function.get_call_type(context, (self.this, *plain), named).as_method()

    def get_impl_key(self, signature: Any) -> Any:
        return self.function.get_impl_key(signature.as_function())


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, front_type: StructType) -> None:
        super().__init__(manager, front_type, _WORD.as_pointer())


class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        if name in _methods[owner.name]:
            return _methods[owner.name][name]()
        field = _fields[owner.name].get(name)
        return field.type if field else None


def _unbox(owner: StructType, wrapper: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(wrapper, "address")
    pointer = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _slot(builder: Any, table: Any, slot: int, kind: Any = _WORD) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(slot)], inbounds=True), kind.as_pointer())


def _copy_to_stack(context: Any, builder: Any, owner: StructType, table: Any) -> Any:
    fields = _fields[owner.name].values()
    slots = max((field.slot + field.shape.count(None) + 1 for field in fields), default=1)
    copy = builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(_WORD, slots)), _WORD.as_pointer())
    for field in (field for field in fields if field.constant is None):
        is_pointer = isinstance(field.type, StructType | types.Array)
        kind = _WORD.as_pointer() if is_pointer else _WORD
        value = builder.load(_slot(builder, table, field.slot, kind))
        if isinstance(field.type, StructType):
            value = _copy_to_stack(context, builder, field.type, value)
        elif field.on_stack:
            item, count = context.get_data_type(field.type.dtype), int(np.prod(field.shape))  # type: ignore[arg-type]
            local = builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(item, count)), kind)
            cgutils.raw_memcpy(builder, local, value, _WORD(count), context.get_abi_sizeof(item))
            value = local
        builder.store(value, _slot(builder, copy, field.slot, kind))
        for slot in range(field.slot + 1, field.slot + 1 + field.shape.count(None)):
            builder.store(builder.load(_slot(builder, table, slot)), _slot(builder, copy, slot))
    return copy


def _local_arguments(typing: Any, structs: Any, scalars: Any) -> Any:
    """Join two tuples, with each struct and its scratch arrays copied to the stack.

    There LLVM knows that nothing else can change them, and keeps them in registers.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tables, rest = (cgutils.unpack_tuple(builder, item) for item in arguments)
        copies = [_copy_to_stack(context, builder, *pair) for pair in zip(structs, tables, strict=True)]
        return context.make_tuple(builder, signature.return_type, copies + rest)

    return types.BaseTuple.from_types([*structs, *scalars])(structs, scalars), write


def _get_attribute(context: Any, builder: Any, owner: StructType, table: Any, name: str) -> Any:
    field = _fields[owner.name][name]

    def word(offset: int = 0) -> Any:
        return builder.load(_slot(builder, table, field.slot + offset))

    def pointer(kind: Any) -> Any:
        return builder.load(_slot(builder, table, field.slot, kind))

    if field.constant is not None:
        return context.get_constant_generic(builder, field.type, field.constant)
    if isinstance(field.type, StructType):
        return pointer(_WORD.as_pointer())
    if field.live:
        return builder.load(pointer(context.get_data_type(field.type).as_pointer()))
    if field.type == types.float64:
        return builder.bitcast(word(), ir.DoubleType())
    if field.type == types.int64:
        return word()
    shape = [word(1 + axis) if size is None else _WORD(size) for axis, size in enumerate(field.shape)]
    strides = [_WORD(field.type.dtype.bitwidth // 8 if field.type.dtype != types.boolean else 1)]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    array = context.make_array(field.type)(context, builder)
    data = pointer(array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


local_arguments = intrinsic(_local_arguments)
register_model(StructType)(_Model)
register_model(_MethodType)(_Model)
infer_getattr(_Attributes)
unbox(StructType)(_unbox)
imputils.lower_getattr_generic(StructType)(_get_attribute)
