"""Arithmetic on short vectors, for the code that `rewriting.py` produces. It makes its arrays in the room.

Wherever NumPy takes a list or a tuple in place of an array, so do these.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.core import cgutils, types

from pgtrain.compiler.checking import refuse
from pgtrain.compiler.kinds import is_number, is_sequence, is_vector, item_type, list_type, signature_of
from pgtrain.compiler.room import Writer, in_room, joined, unchanged


def _as_array(typing: Any, *kinds: Any) -> Any:
    return types.Array(item_type(typing, *kinds), 1, "C")


@in_room
def as_array(typing: Any, kind: Any) -> Any:
    """A list or a tuple of numbers as an array, and anything else as it is."""
    return joined(_as_array(typing, kind)) if is_sequence(kind) else unchanged(kind)


@in_room
def sliced(typing: Any, kind: Any) -> Any:
    """A slice of an array is a view, but one of a list is a copy."""
    is_list = isinstance(kind, types.Array) and is_sequence(kind)
    return joined(list_type(kind.dtype)) if is_list else unchanged(kind)


@in_room
def operand(typing: Any, target: Any, kind: Any) -> Any:
    """The right side of `+=` on an array. It is copied, since it may overlap the left, as NumPy allows."""
    changes_an_array = target == types.none or (isinstance(target, types.Array) and not is_sequence(target))
    if changes_an_array and isinstance(kind, types.Array) and kind.ndim > 1:
        copied = signature_of(typing, np.copy, [kind]).return_type
        return copied, lambda writer, target, pair: writer.call(np.copy, [pair])[1]
    return (
        joined(_as_array(typing, kind), skipped=1)
        if changes_an_array and is_vector(kind)
        else unchanged(kind)
    )


def mapped_type(typing: Any, function: Any, kinds: Sequence[Any]) -> Any:
    items = [item_type(typing, kind) if is_vector(kind) else kind for kind in kinds]
    dtype = signature_of(typing, function, items).return_type
    is_logical = getattr(function, "typing_key", None) in (operator.add, operator.mul) and set(items) == {
        types.boolean
    }
    return types.Array(types.boolean if is_logical else types.unliteral(dtype), 1, "C")


def elementwise(typing: Any, function: Any, kinds: Sequence[Any], has_array: bool) -> Any:
    if has_array and all(is_vector(kind) or is_number(kind) for kind in kinds):
        result = mapped_type(typing, function, kinds)
        return result, lambda writer, function, *pairs: writer.map(result, function, pairs)
    has_matrix = any(isinstance(kind, types.Array) and kind.ndim > 1 for kind in kinds)
    needed = [_as_array(typing, kind) if has_matrix and is_sequence(kind) else kind for kind in kinds]

    def write(writer: Writer, called: Any, *pairs: tuple[Any, Any]) -> Any:
        given = [
            (kind, pair[1] if kind == pair[0] else writer.join(kind, [pair]))
            for kind, pair in zip(needed, pairs, strict=True)
        ]
        result = writer.call(function, given)[1]
        for kind, value in (new for new, old in zip(given, pairs, strict=True) if new[0] != old[0]):
            writer.context.nrt.decref(writer.builder, kind, value)
        return result

    return signature_of(typing, function, needed).return_type, write


@in_room
def apply(typing: Any, function: Any, *kinds: Any) -> Any:
    """A function of numbers, such as a ufunc, on each place of some vectors."""
    return elementwise(typing, function, kinds, any(map(is_vector, kinds)))


@in_room
def operate(typing: Any, function: Any, *kinds: Any) -> Any:
    """An operator, which means one thing for arrays and another for lists."""
    if function.typing_key is operator.mul and set(kinds) == {types.boolean}:
        return types.boolean, lambda writer, _, one, other: writer.builder.and_(one[1], other[1])
    on_self = any(isinstance(kind, types.Array) for kind in kinds)
    if function.typing_key is operator.add and on_self and all(map(is_sequence, kinds)):
        return joined(list_type(item_type(typing, *kinds)), skipped=1)
    return elementwise(
        typing, function, kinds, any(is_vector(kind) and not is_sequence(kind) for kind in kinds)
    )


@in_room
def concatenate(typing: Any, function: Any, *kinds: Any) -> Any:
    """`np.array`, `np.append` or `np.concatenate`, as `function` says."""
    if function.typing_key is np.array and isinstance(kinds[0], types.Array) and kinds[0].ndim > 1:
        copied = signature_of(typing, np.copy, kinds).return_type
        return copied, lambda writer, function, pair: writer.call(np.copy, [pair])[1]
    is_nested = function.typing_key in (np.concatenate, np.hstack)
    parts = kinds[0] if is_nested and isinstance(kinds[0], types.BaseTuple) else [] if is_nested else kinds
    fits = [is_vector(kind) or (is_number(kind) and function.typing_key is not np.array) for kind in parts]
    if not (fits and all(fits)):
        return elementwise(typing, function, kinds, has_array=False)
    result = _as_array(typing, *parts)

    def write(writer: Writer, function: Any, *pairs: tuple[Any, Any]) -> Any:
        values = (
            cgutils.unpack_tuple(writer.builder, pairs[0][1]) if is_nested else [value for _, value in pairs]
        )
        return writer.join(result, list(zip(parts, values, strict=True)))

    return result, write


@in_room
def dot(typing: Any, function: Any, *kinds: Any) -> Any:
    if not all(map(is_vector, kinds)):
        return elementwise(typing, function, kinds, has_array=False)
    if item_type(typing, *kinds) == types.boolean:
        refuse("NumPy's product of two arrays of truth values is a truth value: use astype(int) on one")
    result = typing.unify_types(item_type(typing, *kinds), types.int64)

    def by_blas(writer: Writer, function: Any, *pairs: tuple[Any, Any]) -> Any:
        """NumPy's product of floats is BLAS's, which a loop would not match in its last digit."""
        kind = types.Array(result, 1, "C")
        vectors = [(kind, writer.join(kind, [pair])) for pair in pairs]
        total = writer.call(np.dot, vectors)[1]
        for pair in vectors:
            writer.context.nrt.decref(writer.builder, *pair)
        return total

    def by_a_loop(writer: Writer, function: Any, *pairs: tuple[Any, Any]) -> Any:
        writer = writer.as_numpy()
        builder, (length, items) = writer.builder, writer.broadcast(pairs)
        total = cgutils.alloca_once_value(builder, writer.context.get_constant(result, 0))
        with cgutils.for_range(builder, length) as loop:
            terms = [(result, builder.load(total)), writer.call(operator.mul, items(loop.index))]
            builder.store(writer.cast(writer.call(operator.add, terms), result), total)
        return builder.load(total)

    return result, by_blas if result == types.float64 else by_a_loop


@in_room
def store(typing: Any, kind: Any, target: Any, index: Any) -> Any:
    """`target[index] = value`, with the value first, as Python evaluates it."""
    parts = index if isinstance(index, types.BaseTuple) else [index]
    is_view = isinstance(target, types.Array) and all(
        isinstance(part, types.Integer | types.SliceType) for part in parts
    )
    view = signature_of(typing, operator.getitem, [target, index]).return_type if is_view else None
    is_ours = is_vector(view) and target.mutable and (is_vector(kind) or is_number(kind))
    if not is_ours:
        signature_of(typing, operator.setitem, [target, index, kind])

    def write(writer: Writer, value: Any, target: Any, index: Any) -> Any:
        if not is_ours:
            if isinstance(target[0], types.Array) and isinstance(kind, types.Number | types.Boolean):
                value = target[0].dtype, writer.as_item(value, target[0])
            writer.call(operator.setitem, [target, index, value])
            return writer.context.get_dummy_value()
        held = [writer.call(operator.getitem, [target, index])]
        if isinstance(kind, types.Array):  # The two may overlap.
            copy = _as_array(typing, kind)
            held.append(value := (copy, writer.join(copy, [value])))
        length, items = writer.broadcast([value], writer.reader(*held[0])[0])
        with cgutils.for_range(writer.builder, length) as loop:
            writer.put(*held[0], loop.index, items(loop.index)[0])
        for pair in held:
            writer.context.nrt.decref(writer.builder, *pair)
        return writer.context.get_dummy_value()

    return types.none, write
