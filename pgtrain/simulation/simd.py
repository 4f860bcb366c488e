"""The functions of `pgtrain.networks.dense` in explicit vector instructions.

LLVM will not vectorise the plain loops, since it cannot tell that the arrays are distinct. Each function
here works across a row in blocks, from the widest that fits down to one number.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pgtrain.networks import dense

_WORD = ir.IntType(64)
_BLOCKS = (32, 16, 8, 4, 2, 1)


class _Vectors:
    """Writes LLVM code on contiguous arrays of one floating-point type."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.scalar = context.get_value_type(signature.args[0].dtype)
        self.arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        ]

    def length(self, array: Any) -> Any:
        return self.builder.extract_value(array.shape, 0)

    def blocks(self, length: Any) -> Iterator[tuple[Any, int]]:
        """Cover range(length). The caller's loop body becomes the body of a loop for each block width."""
        start = _WORD(0)
        for width in _BLOCKS:
            stop = self.builder.and_(length, _WORD(-width))
            with cgutils.for_range_slice(self.builder, start, stop, _WORD(width)) as (column, _):
                yield column, width
            start = stop

    def _pointer(self, array: Any, index: Any, width: int) -> Any:
        address = self.builder.gep(array.data, [index], inbounds=True)
        return self.builder.bitcast(address, ir.VectorType(self.scalar, width).as_pointer())

    def load(self, array: Any, index: Any, width: int) -> Any:
        return self.builder.load(self._pointer(array, index, width), align=4)

    def store(self, vector: Any, array: Any, index: Any) -> None:
        self.builder.store(vector, self._pointer(array, index, vector.type.count), align=4)

    def splat(self, array: Any, index: Any, width: int) -> Any:
        one = self.load(array, index, 1)
        return self.builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), width), None))

    def add_product(self, total: Any, left: Any, right: Any) -> Any:
        return self.builder.fadd(
            total, self.builder.fmul(left, right, flags=["contract"]), flags=["contract"]
        )

    def sum(self, vector: Any) -> Any:
        """The sum of a vector's numbers, as a vector of one."""
        while (half := vector.type.count // 2) > 0:
            lanes = ir.VectorType(ir.IntType(32), half)
            low, high = (
                self.builder.shuffle_vector(vector, vector, ir.Constant(lanes, list(range(at, at + half))))
                for at in (0, half)
            )
            vector = self.builder.fadd(low, high)
        return vector

    def at(self, row: Any, row_length: Any, column: Any) -> Any:
        return self.builder.add(self.builder.mul(row, row_length), column)


def _affine(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    code = _Vectors(context, builder, signature, arguments)
    inputs, matrix, out = code.arrays
    rows, columns = code.length(inputs), code.length(out)
    for column, width in code.blocks(columns):
        total = cgutils.alloca_once_value(builder, code.load(matrix, code.at(rows, columns, column), width))
        with cgutils.for_range(builder, rows) as row:
            weights = code.load(matrix, code.at(row.index, columns, column), width)
            factor = code.splat(inputs, row.index, width)
            builder.store(code.add_product(builder.load(total), factor, weights), total)
        code.store(builder.load(total), out, column)


def _times_transpose(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    code = _Vectors(context, builder, signature, arguments)
    pull, matrix, out = code.arrays
    columns = code.length(pull)
    with cgutils.for_range(builder, code.length(out)) as row:
        total = cgutils.alloca_once_value(builder, ir.Constant(ir.VectorType(code.scalar, 1), None))
        for column, width in code.blocks(columns):
            weights = code.load(matrix, code.at(row.index, columns, column), width)
            product = builder.fmul(weights, code.load(pull, column, width))
            builder.store(builder.fadd(builder.load(total), code.sum(product)), total)
        code.store(builder.load(total), out, row.index)


def _add_outer(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    code = _Vectors(context, builder, signature, arguments)
    inputs, pull, flat = code.arrays
    rows, columns = code.length(inputs), code.length(pull)
    for column, width in code.blocks(columns):
        pulls, first = code.load(pull, column, width), builder.add(arguments[3], column)
        with cgutils.for_range(builder, rows) as row:
            place, factor = code.at(row.index, columns, first), code.splat(inputs, row.index, width)
            code.store(code.add_product(code.load(flat, place, width), factor, pulls), flat, place)
        biases = code.at(rows, columns, first)
        code.store(builder.fadd(code.load(flat, biases, width), pulls), flat, biases)


def _typed(writer: Callable[..., None], *arguments: Any) -> Any:
    arrays = arguments[:3]
    if all(item.layout == "C" and item.dtype == arrays[0].dtype for item in arrays):
        return types.void(*arguments), writer
    return None


def _affine_call(typing: Any, inputs: Any, matrix: Any, out: Any) -> Any:
    return _typed(_affine, inputs, matrix, out)


def _times_transpose_call(typing: Any, pull: Any, matrix: Any, out: Any) -> Any:
    return _typed(_times_transpose, pull, matrix, out)


def _add_outer_call(typing: Any, inputs: Any, pull: Any, flat: Any, offset: Any) -> Any:
    return _typed(_add_outer, inputs, pull, flat, types.int64)


REPLACEMENTS: dict[object, Any] = {
    dense.affine: intrinsic(_affine_call),
    dense.times_transpose: intrinsic(_times_transpose_call),
    dense.add_outer: intrinsic(_add_outer_call),
}
