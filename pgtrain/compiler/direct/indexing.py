"""Read, write and slice contiguous arrays, by Python's rules for negative indices and for a slice's ends."""

import operator
from functools import reduce
from typing import Any

from numba.core import cgutils, types

from pgtrain.compiler.checking import stored
from pgtrain.compiler.direct.operations import Operations
from pgtrain.compiler.direct.values import Declined, Value, View, is_constant, is_scalar
from pgtrain.compiler.llvm_parts import WORD


class Indexing:
    def __init__(self, operations: Operations) -> None:
        self.operations, self.emitter = operations, operations.emitter
        self.builder, self.context = operations.builder, operations.emitter.context

    def get(self, items: Any, key: Any) -> Any:
        if type(items) is tuple and (is_constant(key) or isinstance(key, slice)):
            return items[key]
        if not isinstance(items, View):
            return self.operations.call(operator.getitem, [items, key])
        part = self._part(items, key)
        if part.shape:
            return part
        return Value(items.kind.dtype, self.context.unpack_value(self.builder, items.kind.dtype, part.data))

    def set(self, items: Any, key: Any, value: Any) -> None:
        if not (isinstance(items, View) and items.kind.mutable and is_scalar(value)):
            raise Declined("stores more than a number in an array")
        if (part := self._part(items, key)).shape:
            raise Declined("assigns to a slice")
        emitter, dtype = self.emitter, items.kind.dtype
        code = stored(emitter.context, self.builder, emitter.code_of(value), emitter.kind_of(value), dtype)
        self.context.pack_value(self.builder, dtype, code, part.data)

    def size(self, shape: tuple[Any, ...]) -> Any:
        return reduce(self._times, shape, 1)

    def _part(self, view: View, key: Any) -> View:
        keys, shape = [*key] if type(key) is tuple else [key], view.shape
        run = keys.pop() if keys and isinstance(keys[-1], slice) else None
        if len(keys) + bool(run) > len(shape) or (run and not view.kind.aligned):
            raise Declined("has too many indices, or slices a list")
        offset: Any = 0
        for index, length in zip(map(self.operations.index, keys), shape, strict=False):
            place = self._from_the_start(index, length)
            if self.emitter.context.enable_boundscheck:
                self._check(place, length)
            offset = self._plus(self._times(offset, length), place)
        shape = shape[len(keys) :]
        if run:
            first, count = self._run(run, shape[0])
            offset, shape = self._plus(self._times(offset, shape[0]), first), (count, *shape[1:])
        if (offset := self._times(offset, self.size(shape[bool(run) :]))) == 0:
            return View(view.kind.copy(ndim=len(shape)), view.data, shape)
        data = self.builder.gep(view.data, [self._word(offset)], inbounds=True)
        return View(view.kind.copy(ndim=len(shape)), data, shape)

    def _from_the_start(self, index: Any, length: Any) -> Any:
        if is_constant(index):
            return index if index >= 0 else self._plus(length, index)
        if index.is_natural:
            return index
        is_negative = self.builder.icmp_signed("<", index.code, WORD(0))
        return Value(
            types.int64, self.builder.select(is_negative, self._plus(index, length).code, index.code)
        )

    def _check(self, place: Any, length: Any) -> None:
        if is_constant(place) and is_constant(length) and 0 <= place < length:
            return
        outside = self.builder.icmp_unsigned(">=", self._word(place), self._word(length))
        with cgutils.if_unlikely(self.builder, outside):
            self.context.call_conv.return_user_exc(self.builder, IndexError, ("index is out of bounds",))

    def _run(self, run: slice, length: Any) -> tuple[Any, Any]:
        """Where a slice begins, and how long it is."""
        apply = self.operations.apply
        if run.step is not None:
            raise Declined("slices with a step")

        def end(given: Any, default: Any) -> Any:
            if given is None:
                return default
            return apply(
                min, apply(max, self._from_the_start(self.operations.index(given), length), 0), length
            )

        first = end(run.start, 0)
        return first, apply(max, apply(operator.sub, end(run.stop, length), first), 0)

    def _word(self, value: Any) -> Any:
        return WORD(value) if is_constant(value) else value.code

    def _plus(self, one: Any, other: Any) -> Any:
        if is_constant(one) and is_constant(other):
            return one + other
        if one == 0 or other == 0:
            return one or other
        return Value(types.int64, self.builder.add(self._word(one), self._word(other), flags=["nsw"]))

    def _times(self, one: Any, other: Any) -> Any:
        if is_constant(one) and is_constant(other):
            return one * other
        if one == 0 or other == 0:
            return 0
        if one == 1 or other == 1:
            return other if one == 1 else one
        return Value(types.int64, self.builder.mul(self._word(one), self._word(other), flags=["nsw"]))
