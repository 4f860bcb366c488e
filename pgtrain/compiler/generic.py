"""Functions whose compiled form depends on the types of their arguments."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils, errors, types
from numba.extending import overload

from pgtrain.compiler import vectors
from pgtrain.compiler.sources import compiled_as, helper

Chooser = Callable[..., Callable[..., Any]]


def by_type(choose: Chooser) -> Any:
    """A compiled function of (room, *arguments) that calls what `choose` gives for their types."""

    def plan(typing: Any, *kinds: Any) -> Any:
        function = choose(*kinds)
        return vectors.native(typing, function if isinstance(function, type) else helper(function), kinds)

    plan.__name__ = choose.__name__
    return vectors.in_room(plan)


def _is_range(kind: Any) -> bool:
    return isinstance(kind, types.RangeType)


@by_type
def reverse(kind: Any) -> Any:
    if _is_range(kind):
        return lambda items: range(
            items.start + (len(items) - 1) * items.step, items.start - items.step, -items.step
        )
    return lambda items: items[::-1]


@by_type
def to_float(kind: Any) -> Any:
    return (lambda truth: 1.0 * truth) if isinstance(kind, types.Boolean) else lambda value: float(value)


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


@vectors.in_room
def or_else(typing: Any, numpys: Any, ours: Any, *kinds: Any) -> Any:
    """Our function of numbers on each place of some vectors, or NumPy's own on anything else."""
    simple = all(vectors.is_vector(kind) or vectors.is_number(kind) for kind in kinds)
    result, write = vectors.elementwise(
        typing, ours if simple else numpys, kinds, any(map(vectors.is_vector, kinds))
    )
    return result, lambda writer, numpys, ours, *pairs: write(writer, ours if simple else numpys, *pairs)


@vectors.in_room
def replaced(typing: Any, record: Any, names: Any, values: Any) -> Any:
    """A named tuple's `_replace`. `names` is a named tuple class whose fields are those to change."""
    changed, kinds = names.instance_class._fields, dict(zip(record.fields, record, strict=True))
    result = types.BaseTuple.from_types(
        list((kinds | dict(zip(changed, values, strict=True))).values()), record.instance_class
    )

    def write(writer: vectors.Writer, old: Any, _: Any, new: Any) -> Any:
        parts = dict(zip(record.fields, cgutils.unpack_tuple(writer.builder, old[1]), strict=True))
        parts |= dict(zip(changed, cgutils.unpack_tuple(writer.builder, new[1]), strict=True))
        value = writer.context.make_tuple(writer.builder, result, list(parts.values()))
        writer.context.nrt.incref(writer.builder, result, value)
        return value

    return result, write


@vectors.in_room
def _indexable(typing: Any, kind: Any) -> Any:
    if not (isinstance(kind, types.BaseTuple) and vectors.is_sequence(kind)):
        return vectors.unchanged(kind)
    result = types.UniTuple(vectors.item_type(typing, kind), len(kind))
    return result, lambda writer, pair: writer.cast(pair, result)


@vectors.in_room
def unpacked(typing: Any, *kinds: Any) -> Any:
    """A list such as `[*vector, number]`."""
    if not all(vectors.is_vector(kind) or vectors.is_number(kind) for kind in kinds):
        raise errors.TypingError("Only numbers can be unpacked into a list.")
    return vectors.joined(vectors.list_type(vectors.item_type(typing, *kinds)))


def _is_a_row(numbers: Any, rows: Any) -> bool:
    for row in rows:
        same = len(row) == len(numbers)
        for place in range(len(row) * same):
            same &= row[place] == numbers[place]
        if same:
            return True
    return False


@vectors.in_room
def is_in(typing: Any, item: Any, items: Any) -> Any:
    """`item in items`. A list of tuples on `self` has become a matrix."""
    if isinstance(items, types.Array) and items.ndim == 2 and not items.aligned:
        return vectors.native(typing, helper(_is_a_row), [item, items])
    result, write = vectors.native(typing, operator.contains, [items, item])
    return result, lambda writer, item, items: write(writer, items, item)


@by_type
def to_list(kind: Any) -> Any:
    return (lambda items: list(items)) if vectors.is_vector(kind) else lambda value: value.item()


@overload(operator.getitem, strict=False)  # type: ignore[untyped-decorator]
def _part_of_a_tuple(items: Any, index: Any) -> Any:
    """Numba takes a variable index only where the numbers are of one type, and never a variable slice."""
    if not (isinstance(items, types.BaseTuple) and vectors.is_sequence(items)):
        return None
    if isinstance(index, types.SliceType):
        return lambda items, index: unpacked(None, items)[index]
    if isinstance(items, types.Tuple | types.NamedTuple) and type(index) is types.Integer:
        return lambda items, index: _indexable(None, items)[index]
    return None


@by_type
def _population(kind: Any) -> Any:
    if _is_range(kind):
        return lambda items: np.arange(items.start, items.stop, items.step)
    if isinstance(kind, types.Integer):
        return lambda count: np.arange(count)
    return lambda items: np.asarray(items).copy()


@compiled_as(lambda items: _population(None, items))
def population(items: Any) -> Any:
    """A new array of the items, where a whole number stands for those below it."""
    return np.arange(items) if np.ndim(items) == 0 else np.array(items)


@by_type
def _count(kind: Any) -> Any:
    return (lambda count: count) if isinstance(kind, types.Integer) else lambda items: len(items)


@compiled_as(lambda items: _count(None, items))
def count_of(items: Any) -> int:
    return int(items) if isinstance(items, int | np.integer) else len(items)


@by_type
def _member(kind: Any, index: Any) -> Any:
    if _is_range(kind):
        return lambda items, index: items.start + index * items.step
    return (
        (lambda count, index: index) if isinstance(kind, types.Integer) else lambda items, index: items[index]
    )


@compiled_as(lambda items, index: _member(None, items, index))
def member(items: Any, index: int) -> Any:
    return index if isinstance(items, int | np.number) else items[index]


@by_type
def _shape(size: Any) -> Any:
    if size == types.none:
        return lambda size: ()
    return (lambda size: (size,)) if isinstance(size, types.Integer) else lambda size: size


@compiled_as(lambda size: _shape(None, size))
def shape_of(size: Any) -> tuple[int, ...]:
    """NumPy's `size` argument as a tuple."""
    return () if size is None else tuple(np.ravel(size).tolist())


@by_type
def _spread(kind: Any, shape: Any) -> Any:
    if vectors.is_number(kind):
        return lambda value, shape: value
    return lambda values, shape: np.broadcast_to(np.asarray(values), shape).flatten()


@by_type
def _shape_in(kind: Any) -> Any:
    return (lambda value: (1,)) if vectors.is_number(kind) else lambda values: np.asarray(values).shape


@by_type
def _if_none(tested: Any, then: Any, otherwise: Any) -> Any:
    return (lambda _, then, otherwise: then) if tested == types.none else lambda _, then, otherwise: otherwise


@compiled_as(lambda tested, then, otherwise: _if_none(None, tested, then, otherwise))
def if_none(tested: Any, then: Any, otherwise: Any) -> Any:
    """A choice between values whose types may differ, which Numba allows only when it is made by type."""
    return then if tested is None else otherwise


def _in_any_shape(sample: Any, size: Any, first: Any, second: Any, third: Any) -> Any:
    own = np.broadcast_shapes(_shape_in(None, first), _shape_in(None, second), _shape_in(None, third))
    shape, count = if_none(size, own, shape_of(size)), 1
    for length in shape:
        count *= length
    flat = _spread(None, first, shape), _spread(None, second, shape), _spread(None, third, shape)
    return _sample(None, sample, count, *flat).reshape(shape)


@vectors.in_room
def _sample(typing: Any, sample: Any, size: Any, *kinds: Any) -> Any:
    """One draw, a vector of them, or an array of any shape.

    Parameters that `sample` does not take are dropped.
    """
    taken = kinds[: sample.source.__code__.co_argcount - 1]
    if not (
        all(vectors.is_vector(kind) or vectors.is_number(kind) for kind in taken)
        and size in (types.none, types.int64)
    ):
        if not all(
            isinstance(kind, types.Array | types.BaseTuple | types.List) or vectors.is_number(kind)
            for kind in taken
        ):
            raise errors.TypingError("A draw takes numbers, or arrays of them.")
        spare = [(types.int64, cgutils.intp_t(0))] * (3 - len(kinds))
        result, write = vectors.native(
            typing, helper(_in_any_shape), [sample, size, *kinds, *(kind for kind, _ in spare)]
        )
        return result, lambda writer, *pairs: write(writer, *pairs, *spare)
    if size == types.none and not any(map(vectors.is_vector, taken)):
        result = vectors.signature_of(typing, sample, taken).return_type
        return result, lambda writer, method, _, *pairs: writer.call(sample, pairs[: len(taken)], method[1])[
            1
        ]
    array = vectors.mapped_type(typing, sample, taken)

    def fill(writer: vectors.Writer, method: Any, count: Any, *pairs: Any) -> Any:
        return writer.map(array, method, pairs[: len(taken)], None if size == types.none else count[1])

    return array, fill


@compiled_as(lambda sample, size, *parameters: _sample(None, sample, size, *parameters))
def broadcast(sample: Callable[..., Any], size: Any, *parameters: Any) -> Any:
    """Draw as NumPy does: once for each place of `size`, or else of the parameters. `sample` is a method."""
    if size is None and all(isinstance(item, int | float | np.generic) for item in parameters):
        return sample(*parameters)
    shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else shape_of(size)
    columns = [np.broadcast_to(item, shape).ravel().tolist() for item in parameters]
    draws = [sample(*(column[place] for column in columns)) for place in range(int(np.prod(shape)))]
    return np.array(draws).reshape(shape) if draws else np.zeros(shape, int)


def operators_of(kind: type, functions: dict[Any, tuple[Any, Any]]) -> None:
    """Make a named tuple class a number in compiled code. An operator has a function for each side."""
    kind.is_number = True  # type: ignore[attr-defined]

    def is_one(item: Any) -> bool:
        return getattr(item, "instance_class", None) is kind

    def register(name: Any, left: Any, right: Any) -> None:
        def unary(one: Any) -> Any:
            function = helper(left)
            return (lambda one: function(one)) if is_one(one) else None

        def binary(one: Any, other: Any) -> Any:
            if is_one(one) == is_one(other) or not (is_one(one) or right):
                return None
            function = helper(left if is_one(one) else right)
            if is_one(one):
                return lambda one, other: function(one, other)
            return lambda one, other: function(other, one)

        typed = unary if left.__code__.co_argcount == 1 else binary
        overload(name, strict=False, jit_options={"forceinline": True})(typed)

    for name, (left, right) in functions.items():
        register(name, left, right)
