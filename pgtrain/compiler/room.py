"""Room on the stack for temporary arrays, and the means to write LLVM code that uses it.

A model's step makes a few small arrays, and allocating them would cost more than all else that it does. So
each function has some room on its stack. Temporaries go there until it is full, and on the heap after that.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.core import cgutils, errors, imputils, types
from numba.cpython.listobj import ListInstance
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from pgtrain.compiler.checking import stored, unchecked
from pgtrain.compiler.kinds import is_vector, item_type, signature_of
from pgtrain.compiler.llvm_parts import WORD, stack_array

ROOM_WORDS = 512


_ROOM = types.UniTuple(types.CPointer(types.int64), 2)
"""Where the room is, and where the count of its used words is."""


class Writer:
    """Writes LLVM code. A value travels as a pair of its Numba type and its LLVM value."""

    def __init__(self, context: Any, builder: Any, room: Any = None) -> None:
        self.context, self.builder, self._room, self.typing = context, builder, room, context.typing_context

    def cast(self, pair: tuple[Any, Any], kind: Any) -> Any:
        return self.context.cast(self.builder, pair[1], pair[0], kind)

    def call(self, function: Any, pairs: Sequence[tuple[Any, Any]], owner: Any = None) -> tuple[Any, Any]:
        """Any function that Numba can call. A method needs its `owner`."""
        function = function if isinstance(function, types.Type) else self.typing.resolve_value_type(function)
        signature = signature_of(self.typing, function, [kind for kind, _ in pairs])
        values = [self.cast(pair, kind) for pair, kind in zip(pairs, signature.args, strict=False)]
        left_out = signature.args[len(pairs) :]
        values += [self.context.get_constant_generic(self.builder, kind, kind.value) for kind in left_out]
        values = [owner, *values] if signature.recvr else values
        return signature.return_type, self.context.get_function(function, signature)(self.builder, values)

    def reader(self, kind: Any, value: Any) -> tuple[Any, Callable[[Any], tuple[Any, Any]]]:
        """The length of a vector, and a function from an index to its item. Anything else has one item."""
        context, builder = self.context, self.builder
        if not is_vector(kind):
            return WORD(1), lambda _: (kind, value)
        dtype = item_type(self.typing, kind)
        if isinstance(kind, types.List):
            items = ListInstance(context, builder, kind, value)
            return items.size, lambda index: (dtype, items.getitem(index))
        if isinstance(kind, types.BaseTuple):
            cells = cgutils.alloca_once(builder, context.get_value_type(dtype), size=len(kind))
            for index, pair in enumerate(zip(kind, cgutils.unpack_tuple(builder, value), strict=True)):
                builder.store(self.cast(pair, dtype), builder.gep(cells, [WORD(index)]))
            return WORD(len(kind)), lambda index: (dtype, builder.load(builder.gep(cells, [index])))
        length = builder.extract_value(context.make_array(kind)(context, builder, value).shape, 0)
        return length, lambda index: (
            dtype,
            context.unpack_value(builder, dtype, self._cell(kind, value, index)),
        )

    def _cell(self, kind: Any, value: Any, index: Any) -> Any:
        array = self.context.make_array(kind)(self.context, self.builder, value)
        return cgutils.get_item_pointer(self.context, self.builder, kind, array, [index])

    def put(self, kind: Any, value: Any, index: Any, item: tuple[Any, Any]) -> None:
        cell = self._cell(kind, value, index)
        self.context.pack_value(self.builder, kind.dtype, self.as_item(item, kind), cell)

    def as_item(self, pair: tuple[Any, Any], array: Any) -> Any:
        """An array converts a number to its own type. A list, which is marked as unaligned, does not."""
        if array.aligned:
            return stored(self.context, self.builder, pair[1], pair[0], array.dtype)
        return self.cast(pair, array.dtype)

    def as_numpy(self) -> "Writer":
        """One for arithmetic on arrays, which wraps and divides by zero as the machine does."""
        return Writer(unchecked(self.context), self.builder, self._room)

    def empty(self, kind: Any, length: Any) -> Any:
        context, builder = self.context, self.builder
        array, size = (
            context.make_array(kind)(context, builder),
            context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        )
        words = builder.lshr(builder.add(builder.mul(length, WORD(size)), WORD(7)), WORD(3))
        fits = cgutils.false_bit
        if self._room is not None:
            cells, count = cgutils.unpack_tuple(builder, self._room)
            used = builder.load(count)
            fits = builder.icmp_unsigned("<=", builder.add(used, words), WORD(ROOM_WORDS))
            with builder.if_then(fits, likely=True):
                array.data = builder.bitcast(builder.gep(cells, [used]), array.data.type)
                builder.store(builder.add(used, words), count)
        with builder.if_then(builder.not_(fits)):
            array.meminfo = context.nrt.meminfo_alloc(builder, builder.shl(words, WORD(3)))
            array.data = builder.bitcast(context.nrt.meminfo_data(builder, array.meminfo), array.data.type)
        populate_array(array, array.data, [length], [WORD(size)], WORD(size), array.meminfo)
        return array._getvalue()

    def join(self, kind: Any, pairs: Sequence[tuple[Any, Any]]) -> Any:
        """Vectors and numbers end to end, in a new array."""
        readers, starts = [self.reader(*pair) for pair in pairs], [WORD(0)]
        for length, _ in readers:
            starts.append(self.builder.add(starts[-1], length))
        out = self.empty(kind, starts[-1])
        for (length, item), start in zip(readers, starts, strict=False):
            with cgutils.for_range(self.builder, length) as loop:
                self.put(kind, out, self.builder.add(start, loop.index), item(loop.index))
        return out

    def broadcast(
        self, pairs: Sequence[tuple[Any, Any]], length: Any = None
    ) -> tuple[Any, Callable[[Any], list[Any]]]:
        """The common length, or the one given, and a function from an index to each one's item there."""
        builder, readers = self.builder, [self.reader(*pair) for pair in pairs]
        singles = [builder.icmp_signed("==", own, WORD(1)) for own, _ in readers]
        if length is None:
            length = WORD(1)
            for (own, _), single in zip(readers, singles, strict=True):
                length = builder.select(single, length, own)
        for (own, _), single in zip(readers, singles, strict=True):
            with cgutils.if_unlikely(
                builder, builder.and_(builder.not_(single), builder.icmp_signed("!=", own, length))
            ):
                self.context.call_conv.return_user_exc(
                    builder, ValueError, ("the lengths of two arrays differ",)
                )
        return length, lambda index: [
            item(builder.select(single, WORD(0), index))
            for (_, item), single in zip(readers, singles, strict=True)
        ]

    def map(
        self, kind: Any, function: tuple[Any, Any], pairs: Sequence[tuple[Any, Any]], length: Any = None
    ) -> Any:
        length, items = self.broadcast(pairs, length)
        out = self.empty(kind, length)
        is_power = getattr(function[0], "typing_key", None) in (operator.pow, np.power)  # Only that raises.
        writer = self if is_power else self.as_numpy()
        with cgutils.for_range(self.builder, length) as loop:
            self.put(kind, out, loop.index, writer.call(function[0], items(loop.index), function[1]))
        return out


def in_room(plan: Callable[..., Any]) -> Any:
    """A compiled function of (room, *arguments).

    From their types, `plan` gives the result's type and a function that writes it, from a `Writer` and the
    arguments as pairs.
    """

    def typed(typing: Any, room: Any, *kinds: Any) -> Any:
        result, write = plan(typing, *kinds)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            writer = Writer(context, builder, values[0] if room == _ROOM else None)
            return write(
                writer, *zip(kinds, cgutils.unpack_tuple(builder, values[1], len(kinds)), strict=True)
            )

        return result(room, types.StarArgTuple.from_types(kinds)), lower

    typed.__name__ = plan.__name__
    function = intrinsic(typed)
    function.plan = plan.__name__  # `checking.py` knows it by this.
    return function


def native(typing: Any, function: Any, kinds: Sequence[Any]) -> Any:
    """The plan that leaves a call to Numba."""
    return signature_of(typing, function, kinds).return_type, lambda writer, *pairs: writer.call(
        function, pairs
    )[1]


def unchanged(kind: Any) -> Any:
    return kind, lambda writer, *pairs: imputils.impl_ret_borrowed(writer.context, writer.builder, *pairs[-1])


def joined(kind: Any, skipped: int = 0) -> Any:
    return kind, lambda writer, *pairs: writer.join(kind, pairs[skipped:])


def _new_room(typing: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = stack_array(builder, WORD, ROOM_WORDS), cgutils.alloca_once_value(builder, WORD(0))
        return context.make_tuple(builder, _ROOM, parts)

    return _ROOM(), write


new_room = intrinsic(_new_room)


def _holds_arrays(kind: Any) -> bool:
    inner = (
        kind
        if isinstance(kind, types.BaseTuple)
        else [getattr(kind, name, None) for name in ("dtype", "type", "yield_type", "value_type")]
    )
    return isinstance(kind, types.Array) or any(
        isinstance(item, types.Type) and _holds_arrays(item) for item in inner
    )


@in_room
def kept(typing: Any, kind: Any) -> Any:
    """A value that is about to be returned, with any array that lies in the room copied out of it."""

    def write(writer: Writer, pair: tuple[Any, Any]) -> Any:
        (kind, value), context, builder = pair, writer.context, writer.builder
        if not _holds_arrays(kind):
            return imputils.impl_ret_borrowed(context, builder, kind, value)
        if isinstance(kind, types.BaseTuple):
            parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
            return context.make_tuple(builder, kind, [write(writer, part) for part in parts])
        if not isinstance(kind, types.Array) or kind.layout == "F":
            raise errors.TypingError("It returns a container of arrays.")
        ends = context.make_array(kind)(context, builder, value).data, builder.extract_value(writer._room, 0)
        offset, result = (
            builder.sub(*(builder.ptrtoint(end, WORD) for end in ends)),
            cgutils.alloca_once_value(builder, value),
        )
        with builder.if_else(builder.icmp_unsigned("<", offset, WORD(8 * ROOM_WORDS))) as (inside, outside):
            with inside:
                builder.store(writer.call(np.copy, [pair])[1], result)
            with outside:
                context.nrt.incref(builder, kind, value)
        return builder.load(result)

    return kind, write
