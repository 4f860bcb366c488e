"""Teach Numba to read the tables that `fields.py` lays out, and to call their methods."""

import operator
from collections.abc import Iterable, Iterator
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, infer_getattr, intrinsic, models, overload, register_model, unbox
from numba.np.arrayobj import populate_array

from pgtrain.compiler.fields import FIELDS, METHODS, Field, StructType
from pgtrain.compiler.llvm_parts import WORD, stack_array
from pgtrain.compiler.sources import helper


class _MethodType(types.BoundFunction):  # type: ignore[misc]
    """A struct's method: calling it calls the compiled function with the struct first."""

    def __init__(self, owner: str, source: FunctionType) -> None:
        self.source, self.function = source, types.Dispatcher(helper(source))
        template = type("Method", (templates.AbstractTemplate,), {"key": self.function})
        super().__init__(template, StructType(owner))

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        plain = [types.unliteral(item) for item in arguments]
        named = {name: types.unliteral(item) for name, item in keywords.items()}
        return self.function.get_call_type(context, (self.this, *plain), named).as_method()

    def get_impl_key(self, signature: Any) -> Any:
        return self.function.get_impl_key(signature.as_function())


@cache
def method_type(owner: str, name: str) -> _MethodType:
    return _MethodType(owner, METHODS[owner][name])


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, front_type: StructType) -> None:
        super().__init__(manager, front_type, WORD.as_pointer())


class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        if name in METHODS[owner.name]:
            return method_type(owner.name, name)
        field = FIELDS[owner.name].get(name)
        return field.type if field else None


def _unbox(owner: StructType, wrapper: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(wrapper, "address")
    pointer = c.builder.inttoptr(c.pyapi.long_as_longlong(address), WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


def cell(builder: Any, table: Any, slot: int, kind: Any = WORD) -> Any:
    return builder.bitcast(builder.gep(table, [WORD(slot)], inbounds=True), kind.as_pointer())


def _leaves(fields: Iterable[Field]) -> Iterator[Field]:
    for field in fields:
        yield from _leaves(field.items) if field.items else [field]


def _copy_to_stack(context: Any, builder: Any, owner: StructType, table: Any) -> Any:
    fields = list(_leaves(FIELDS[owner.name].values()))
    slots = max((field.slot + field.shape.count(None) + 1 for field in fields), default=1)
    copy = stack_array(builder, WORD, slots)
    for field in (field for field in fields if field.constant is None):
        is_pointer = isinstance(field.type, StructType | types.Array | types.UnicodeType)
        kind = WORD.as_pointer() if is_pointer else WORD
        value = builder.load(cell(builder, table, field.slot, kind))
        if isinstance(field.type, StructType):
            value = _copy_to_stack(context, builder, field.type, value)
        elif field.on_stack:
            item, count = context.get_data_type(field.type.dtype), int(np.prod(field.shape))  # type: ignore[arg-type]
            local = builder.bitcast(stack_array(builder, item, count), kind)
            cgutils.raw_memcpy(builder, local, value, WORD(count), context.get_abi_sizeof(item))
            value = local
        builder.store(value, cell(builder, copy, field.slot, kind))
        for slot in range(field.slot + 1, field.slot + 1 + field.shape.count(None)):
            builder.store(builder.load(cell(builder, table, slot)), cell(builder, copy, slot))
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
    return read(context, builder, table, FIELDS[owner.name][name])


def read(context: Any, builder: Any, table: Any, field: Field) -> Any:
    def word(offset: int = 0) -> Any:
        return builder.load(cell(builder, table, field.slot + offset))

    def pointer(kind: Any) -> Any:
        return builder.load(cell(builder, table, field.slot, kind))

    if field.items:
        return context.make_tuple(
            builder, field.type, [read(context, builder, table, item) for item in field.items]
        )
    if isinstance(field.type, types.Optional):
        return context.make_optional_none(builder, field.type.type)
    if field.constant is not None:
        return context.get_constant_generic(builder, field.type, field.constant)
    if isinstance(field.type, StructType):
        return pointer(WORD.as_pointer())
    if field.live:
        return builder.load(pointer(context.get_data_type(field.type).as_pointer()))
    if field.type == types.float64:
        return builder.bitcast(word(), ir.DoubleType())
    if field.type == types.int64:
        return word()
    if field.type == types.boolean:
        return builder.trunc(word(), ir.IntType(1))
    if field.type == types.unicode_type:
        text = cgutils.create_struct_proxy(field.type)(context, builder)
        text.data, text.length, text.kind, text.hash = (
            pointer(cgutils.voidptr_t),
            word(1),
            text.kind.type(4),
            WORD(-1),
        )
        return text._getvalue()
    shape = [word(1 + axis) if size is None else WORD(size) for axis, size in enumerate(field.shape)]
    data = pointer(context.get_data_type(field.type.dtype).as_pointer())
    return borrowed_array(context, builder, field.type, data, shape)


def borrowed_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Numba's form of a contiguous array that something else owns."""
    strides = [WORD(context.get_abi_sizeof(data.type.pointee))]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _is_dictionary(kind: Any) -> bool:
    return isinstance(kind, StructType) and "look_up" in METHODS[kind.name]


def _field_for(owner: Any, key: Any) -> Field | None:
    is_typed_out = isinstance(owner, StructType) and isinstance(key, types.StringLiteral)
    return FIELDS[owner.name].get(f"[{key.literal_value}]") if is_typed_out else None


def _item_type(typing: Any, owner: Any, key: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return read(context, builder, arguments[0], field)  # type: ignore[arg-type]

    return (field.type(owner, key), write) if (field := _field_for(owner, key)) else None


item_of = intrinsic(prefer_literal=True)(_item_type)


def _get_item(owner: Any, key: Any) -> Any:
    if _is_dictionary(owner) and _field_for(owner, key):
        return lambda owner, key: item_of(owner, key)
    return (lambda owner, key: owner.look_up(key)) if _is_dictionary(owner) else None


def _contains(owner: Any, key: Any) -> Any:
    return (lambda owner, key: owner.find(key) >= 0) if _is_dictionary(owner) else None


def _length(owner: Any) -> Any:
    return (lambda owner: len(owner.codes)) if _is_dictionary(owner) else None


for _operator, _function in ((operator.getitem, _get_item), (operator.contains, _contains), (len, _length)):
    overload(_operator, prefer_literal=True, strict=False, jit_options={"forceinline": True})(_function)
local_arguments = intrinsic(_local_arguments)
register_model(StructType)(_Model)
register_model(_MethodType)(_Model)
infer_getattr(_Attributes)
unbox(StructType)(_unbox)
imputils.lower_getattr_generic(StructType)(_get_attribute)
