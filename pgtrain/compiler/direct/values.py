"""What an expression stands for while its code is written.

A constant is its Python value, and a tuple is a tuple. Everything else is one of the classes here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from pgtrain.compiler import structs
from pgtrain.compiler.fields import FIELDS, METHODS, Field, StructType
from pgtrain.compiler.llvm_parts import WORD

NUMBERS = types.Integer | types.Float | types.Boolean


class Declined(Exception):
    """The function needs something that only Numba's full pipeline has."""


@dataclass(eq=False)
class Value:
    """Anything that has a Numba type, and is known only at run time."""

    kind: Any
    code: Any
    is_natural: bool = False
    """Whether it is never negative, so that as an index it does not count from the end."""


@dataclass(eq=False)
class View:
    """A contiguous array that something else owns. Each length is an int or a `Value`."""

    kind: Any
    data: Any
    shape: tuple[Any, ...]


@dataclass(eq=False)
class Table:
    """An object, as `fields.py` lays it out."""

    kind: StructType
    address: Any
    read: dict[str, Any] | None = None
    """The fields that were read when the function began, if the table was known by then."""


@dataclass(eq=False)
class Method:
    owner: Any
    name: str


@dataclass(eq=False)
class Span:
    """A range. With `items` it goes through them, and `numbered` adds what `enumerate` does."""

    start: Any
    stop: Any
    step: int = 1
    items: View | None = None
    numbered: bool = False


def is_constant(value: Any) -> bool:
    return type(value) in (bool, int, float)


def is_scalar(value: Any) -> bool:
    return is_constant(value) or (isinstance(value, Value) and isinstance(value.kind, NUMBERS))


class Emitter:
    """Writes one LLVM function, and converts between these values and Numba's."""

    def __init__(self, context: Any, function: Any, kinds: Sequence[Any]) -> None:
        self.context, self.typing = context, context.typing_context
        self.builder = ir.IRBuilder(function.append_basic_block("entry"))
        self.builder.branch(first := function.append_basic_block())
        self.builder.position_at_end(first)
        codes = context.call_conv.decode_arguments(self.builder, kinds, function)
        self.arguments = [_known_early(self.value_of(*pair)) for pair in zip(kinds, codes, strict=True)]
        self._opening, self._body = self.builder.block, function.append_basic_block()
        self.builder.position_at_end(self._body)

    def finish(self) -> None:
        self.builder.position_at_end(self._opening)
        self.builder.branch(self._body)

    def kind_of(self, value: Any) -> Any:
        if isinstance(value, Value | View | Table):
            return value.kind
        if isinstance(value, Method) and isinstance(value.owner, Table):
            return structs.method_type(value.owner.kind.name, value.name)
        if type(value) is tuple:
            return types.BaseTuple.from_types([*map(self.kind_of, value)])
        if value is None or is_constant(value) or (isinstance(value, type) and issubclass(value, np.number)):
            return self.typing.resolve_value_type(value)
        raise Declined(f"passes on {value!r}")

    def code_of(self, value: Any, kind: Any = None) -> Any:
        """The value as Numba holds it, or as it holds a `kind`."""
        context, builder, own = self.context, self.builder, self.kind_of(value)
        if isinstance(value, Value):
            code = value.code
        elif isinstance(value, View):
            shape = [*map(self.code_of, value.shape)]
            code = structs.borrowed_array(context, builder, own, value.data, shape)
        elif isinstance(value, Table):
            code = value.address
        elif isinstance(value, Method):
            code = value.owner.address
        elif type(value) is tuple:
            code = context.make_tuple(builder, own, [*map(self.code_of, value)])
        else:
            code = (
                context.get_dummy_value()
                if isinstance(value, type)
                else context.get_constant_generic(builder, own, value)
            )
        return code if kind is None or kind == own else context.cast(builder, code, own, kind)

    def value_of(self, kind: Any, code: Any) -> Any:
        """The other way. The value is borrowed: nothing here counts references."""
        if isinstance(kind, types.Omitted):
            return kind.value
        if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral | types.StringLiteral):
            return kind.literal_value
        if kind == types.none:
            return None
        if isinstance(kind, StructType):
            return Table(kind, code)
        if isinstance(kind, types.Tuple | types.UniTuple):
            return tuple(map(self.value_of, kind, cgutils.unpack_tuple(self.builder, code, len(kind))))
        if _is_plain_array(kind) and kind.layout == "C":
            array = self.context.make_array(kind)(self.context, self.builder, code)
            lengths = cgutils.unpack_tuple(self.builder, array.shape, kind.ndim)
            return View(kind, array.data, tuple(Value(types.int64, length, True) for length in lengths))
        if self.is_counted(kind):
            raise Declined(f"holds a {kind}")
        return Value(kind, code)

    def constant_array(self, array: Any) -> View:
        if not _is_plain_array(kind := self.typing.resolve_value_type(array)) or kind.layout != "C":
            raise Declined(f"reads a global {kind}")
        view = self.value_of(kind, self.context.make_constant_array(self.builder, kind, array))
        return View(kind.copy(readonly=True), view.data, array.shape)

    def is_counted(self, kind: Any) -> bool:
        """Whether values of this type may own memory."""
        return bool(self.context.data_model_manager[kind].contains_nrt_meminfo())

    def attribute(self, table: Table, name: str) -> Any:
        """A table never changes, so a field is read once, when the function begins."""
        if name in METHODS[table.kind.name]:
            return Method(table, name)
        if (place := FIELDS[table.kind.name].get(name)) is None:
            raise Declined(f"reads .{name}")
        if table.read is None or place.live or any(item.live for item in place.items):
            return self._field(table, place)
        if name not in table.read:
            with self.builder.goto_block(self._opening):
                table.read[name] = _known_early(self._field(table, place))
        return table.read[name]

    def _field(self, table: Table, place: Field) -> Any:
        if place.constant is not None and not isinstance(place.type, types.BaseNamedTuple):
            return None if isinstance(place.type, types.Optional) else place.constant
        if not _is_plain_array(place.type):
            return self.value_of(place.type, structs.read(self.context, self.builder, table.address, place))

        def word(offset: int, kind: Any = WORD) -> Any:
            return self.builder.load(structs.cell(self.builder, table.address, place.slot + offset, kind))

        shape = tuple(
            Value(types.int64, word(1 + axis), True) if length is None else length
            for axis, length in enumerate(place.shape)
        )
        return View(place.type, word(0, self.context.get_data_type(place.type.dtype).as_pointer()), shape)


def _known_early(value: Any) -> Any:
    return Table(value.kind, value.address, {}) if isinstance(value, Table) else value


def _is_plain_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim > 0 and isinstance(kind.dtype, NUMBERS)
