"""Compiled forms of what Python offers and Numba lacks, for the code that `rewriting.py` produces."""

import operator
from typing import Any

import numpy as np
from numba.core import cgutils, errors, types
from numba.extending import overload

from pgtrain.compiler import vectors
from pgtrain.compiler.checking import CLASS_OF_A_NUMBER, refuse
from pgtrain.compiler.generic import by_type
from pgtrain.compiler.kinds import is_number, is_sequence, is_vector, item_type, list_type
from pgtrain.compiler.room import Writer, in_room, joined, native, unchanged
from pgtrain.compiler.sources import helper


@by_type
def reverse(kind: Any) -> Any:
    if isinstance(kind, types.RangeType):
        return lambda items: range(
            items.start + (len(items) - 1) * items.step, items.start - items.step, -items.step
        )
    return lambda items: items[::-1]


@by_type
def to_float(kind: Any) -> Any:
    return (lambda truth: 1.0 * truth) if isinstance(kind, types.Boolean) else lambda value: float(value)


@by_type
def with_its_class(kind: Any) -> Any:
    """The first argument of `isinstance`. A variable that holds 1 or 1.5 is a float throughout."""
    if isinstance(kind, types.Number | types.Boolean):
        refuse(CLASS_OF_A_NUMBER)
    return lambda value: value


@in_room
def to_whole(typing: Any, kind: Any) -> Any:
    """Numba's `int` leaves a narrow or an unsigned integer as it is."""
    return native(typing, np.int64 if isinstance(kind, types.Number | types.Boolean) else int, [kind])


@in_room
def total(typing: Any, kind: Any) -> Any:
    """`sum`, with each addition checked."""
    if not is_vector(kind):
        return native(typing, sum, [kind])
    result = typing.unify_types(item_type(typing, kind), types.int64)

    def write(writer: Writer, pair: tuple[Any, Any]) -> Any:
        builder, (length, item) = writer.builder, writer.reader(*pair)
        cell = cgutils.alloca_once_value(builder, writer.context.get_constant(result, 0))
        with cgutils.for_range(builder, length) as loop:
            builder.store(
                writer.call(operator.add, [(result, builder.load(cell)), item(loop.index)])[1], cell
            )
        return builder.load(cell)

    return result, write


@in_room
def zip_strictly(typing: Any, *kinds: Any) -> Any:
    result, zipped = native(typing, zip, kinds)

    def write(writer: Writer, *pairs: tuple[Any, Any]) -> Any:
        first, *others = (writer.call(len, [pair])[1] for pair in pairs)
        for other in others:
            with cgutils.if_unlikely(writer.builder, writer.builder.icmp_signed("!=", first, other)):
                writer.context.call_conv.return_user_exc(writer.builder, ValueError, ("the lengths differ",))
        return zipped(writer, *pairs)

    return result, write


def any_of(items: Any) -> bool:
    for item in items:  # noqa: SIM110  This is what `any` compiles to.
        if item:
            return True
    return False


def all_of(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


def where(condition: Any, one: Any, other: Any) -> Any:
    return one if condition else other


def clip(value: Any, lowest: Any, highest: Any) -> Any:
    return min(max(value, lowest), highest)


@in_room
def or_else(typing: Any, numpys: Any, ours: Any, *kinds: Any) -> Any:
    """Our function of numbers on each place of some vectors, or NumPy's own on anything else."""
    simple = all(is_vector(kind) or is_number(kind) for kind in kinds)
    result, write = vectors.elementwise(typing, ours if simple else numpys, kinds, any(map(is_vector, kinds)))
    return result, lambda writer, numpys, ours, *pairs: write(writer, ours if simple else numpys, *pairs)


@in_room
def replaced(typing: Any, record: Any, names: Any, values: Any) -> Any:
    """A named tuple's `_replace`. `names` is a named tuple class whose fields are those to change."""
    changed, kinds = names.instance_class._fields, dict(zip(record.fields, record, strict=True))
    result = types.BaseTuple.from_types(
        list((kinds | dict(zip(changed, values, strict=True))).values()), record.instance_class
    )

    def write(writer: Writer, old: Any, _: Any, new: Any) -> Any:
        parts = dict(zip(record.fields, cgutils.unpack_tuple(writer.builder, old[1]), strict=True))
        parts |= dict(zip(changed, cgutils.unpack_tuple(writer.builder, new[1]), strict=True))
        value = writer.context.make_tuple(writer.builder, result, list(parts.values()))
        writer.context.nrt.incref(writer.builder, result, value)
        return value

    return result, write


@in_room
def _indexable(typing: Any, kind: Any) -> Any:
    if not (isinstance(kind, types.BaseTuple) and is_sequence(kind)):
        return unchanged(kind)
    result = types.UniTuple(item_type(typing, kind), len(kind))
    return result, lambda writer, pair: writer.cast(pair, result)


@in_room
def unpacked(typing: Any, *kinds: Any) -> Any:
    """A list such as `[*vector, number]`."""
    if not all(is_vector(kind) or is_number(kind) for kind in kinds):
        raise errors.TypingError("Only numbers can be unpacked into a list.")
    return joined(list_type(item_type(typing, *kinds)))


def _is_a_row(numbers: Any, rows: Any) -> bool:
    for row in rows:
        same = len(row) == len(numbers)
        for place in range(len(row) * same):
            same &= row[place] == numbers[place]
        if same:
            return True
    return False


@in_room
def is_in(typing: Any, item: Any, items: Any) -> Any:
    """`item in items`. A list of tuples on `self` has become a matrix."""
    if isinstance(items, types.Array) and items.ndim == 2 and not items.aligned:
        return native(typing, helper(_is_a_row), [item, items])
    result, write = native(typing, operator.contains, [items, item])
    return result, lambda writer, item, items: write(writer, items, item)


@by_type
def to_list(kind: Any) -> Any:
    return (lambda items: list(items)) if is_vector(kind) else lambda value: value.item()


@overload(operator.getitem, strict=False)  # type: ignore[untyped-decorator]
def _part_of_a_tuple(items: Any, index: Any) -> Any:
    """Numba takes a variable index only where the numbers are of one type, and never a variable slice."""
    if not (isinstance(items, types.BaseTuple) and is_sequence(items)):
        return None
    if isinstance(index, types.SliceType):
        return lambda items, index: unpacked(None, items)[index]
    if isinstance(items, types.Tuple | types.NamedTuple) and type(index) is types.Integer:
        return lambda items, index: _indexable(None, items)[index]
    return None
