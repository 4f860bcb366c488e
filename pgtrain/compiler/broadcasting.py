"""The compiled forms of the functions in `simulators/draw_arguments.py`."""

from typing import Any

import numpy as np
from numba.core import cgutils, errors, types

from pgtrain.compiler import vectors
from pgtrain.compiler.checking import refuse
from pgtrain.compiler.generic import by_type, if_none
from pgtrain.compiler.kinds import is_number, is_vector, signature_of
from pgtrain.compiler.room import Writer, in_room, native
from pgtrain.compiler.sources import helper


@by_type
def _population(kind: Any) -> Any:
    if isinstance(kind, types.RangeType):
        return lambda items: np.arange(items.start, items.stop, items.step)
    if isinstance(kind, types.Integer):
        return lambda count: np.arange(count)
    return lambda items: np.asarray(items).copy()


def population(items: Any) -> Any:
    return _population(None, items)


@by_type
def _count(kind: Any) -> Any:
    return (lambda count: count) if isinstance(kind, types.Integer) else lambda items: len(items)


def count_of(items: Any) -> Any:
    return _count(None, items)


@by_type
def _member(kind: Any, index: Any) -> Any:
    if isinstance(kind, types.RangeType):
        return lambda items, index: items.start + index * items.step
    return (
        (lambda count, index: index) if isinstance(kind, types.Integer) else lambda items, index: items[index]
    )


def member(items: Any, index: Any) -> Any:
    return _member(None, items, index)


@by_type
def _precision(kind: Any) -> Any:
    is_single = getattr(kind, "dtype", None) == types.float32
    return (lambda numbers: 2.0**-23) if is_single else lambda numbers: 2.0**-52


def precision_of(numbers: Any) -> Any:
    return _precision(None, numbers)


@by_type
def _default_type(kind: Any) -> Any:
    if getattr(kind, "instance_type", None) != types.int64 and getattr(kind, "typing_key", None) is not int:
        refuse("compiled code draws only 64-bit integers: leave out dtype")
    return lambda dtype: None


def require_default_type(dtype: Any) -> Any:
    return _default_type(None, dtype)


@by_type
def _shape(size: Any) -> Any:
    if size == types.none:
        return lambda size: ()
    return (lambda size: (size,)) if isinstance(size, types.Integer) else lambda size: size


def shape_of(size: Any) -> Any:
    return _shape(None, size)


@by_type
def _spread(kind: Any, shape: Any) -> Any:
    if is_number(kind):
        return lambda value, shape: value
    return lambda values, shape: np.broadcast_to(np.asarray(values), shape).flatten()


@by_type
def _shape_in(kind: Any) -> Any:
    return (lambda value: (1,)) if is_number(kind) else lambda values: np.asarray(values).shape


def _in_any_shape(sample: Any, size: Any, first: Any, second: Any, third: Any) -> Any:
    own = np.broadcast_shapes(_shape_in(None, first), _shape_in(None, second), _shape_in(None, third))
    shape, count = if_none(size, own, shape_of(size)), 1
    for length in shape:
        count *= length
    flat = _spread(None, first, shape), _spread(None, second, shape), _spread(None, third, shape)
    return _sample(None, sample, count, *flat).reshape(shape)


@in_room
def _sample(typing: Any, sample: Any, size: Any, *kinds: Any) -> Any:
    """One draw, a vector of them, or an array of any shape.

    Parameters that `sample` does not take are dropped.
    """
    taken = kinds[: sample.source.__code__.co_argcount - 1]
    if not (all(is_vector(kind) or is_number(kind) for kind in taken) and size in (types.none, types.int64)):
        if not all(
            isinstance(kind, types.Array | types.BaseTuple | types.List) or is_number(kind) for kind in taken
        ):
            raise errors.TypingError("A draw takes numbers, or arrays of them.")
        spare = [(types.int64, cgutils.intp_t(0))] * (3 - len(kinds))
        result, write = native(
            typing, helper(_in_any_shape), [sample, size, *kinds, *(kind for kind, _ in spare)]
        )
        return result, lambda writer, *pairs: write(writer, *pairs, *spare)
    if size == types.none and not any(map(is_vector, taken)):
        result = signature_of(typing, sample, taken).return_type
        return result, lambda writer, method, _, *pairs: writer.call(sample, pairs[: len(taken)], method[1])[
            1
        ]
    array = vectors.mapped_type(typing, sample, taken)

    def fill(writer: Writer, method: Any, count: Any, *pairs: Any) -> Any:
        return writer.map(array, method, pairs[: len(taken)], None if size == types.none else count[1])

    return array, fill


def broadcast(sample: Any, size: Any, *parameters: Any) -> Any:
    return _sample(None, sample, size, *parameters)
