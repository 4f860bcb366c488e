"""The functions of `pgtrain.networks.dense` in explicit vector instructions.

LLVM will not vectorise the plain loops well, since it cannot tell that the arrays are distinct. Each function
here covers its result with tiles that stay in registers, from the largest that fits down to one number.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pgtrain.networks import dense

_WORD = ir.IntType(64)
_FIRST = _WORD(0)
_WIDTHS = (32, 16, 8, 4, 2, 1)
_HEIGHTS = (4, 1)

Tile = Callable[[Any, Any, int], Any]
"""Writes the code that yields the vector at (row, column), of some width."""


class _Matrix:
    """Writes LLVM code that loads and stores runs of a contiguous matrix's rows."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._builder, self._data = builder, array.data
        shape = cgutils.unpack_tuple(builder, array.shape)
        self.rows, self.columns = shape[0], shape[-1]

    def _pointer(self, row: Any, column: Any, width: int) -> Any:
        builder = self._builder
        address = builder.gep(
            self._data, [builder.add(builder.mul(row, self.columns), column)], inbounds=True
        )
        return builder.bitcast(address, ir.VectorType(self._data.type.pointee, width).as_pointer())

    def load(self, row: Any, column: Any, width: int = 1) -> Any:
        return self._builder.load(self._pointer(row, column, width), align=4)

    def store(self, vector: Any, row: Any, column: Any) -> None:
        self._builder.store(vector, self._pointer(row, column, vector.type.count), align=4)

    def constant(self, value: float, width: int = 1) -> Any:
        return ir.Constant(ir.VectorType(self._data.type.pointee, width), [value] * width)


def _runs(builder: Any, length: Any, sizes: tuple[int, ...]) -> Iterator[tuple[Any, int]]:
    """Cover range(length). The caller's loop body becomes the body of one loop for each size of run."""
    start = _WORD(0)
    for size in sizes:
        stop = builder.and_(length, _WORD(-size))
        with cgutils.for_range_slice(builder, start, stop, _WORD(size)) as (first, _):
            yield first, size
        start = stop


def _lanes(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _product(
    builder: Any, rows: Any, terms: Any, first: Tile, left: Callable[[Any, Any], Any], right: _Matrix
) -> Iterator[tuple[Any, Any, Any]]:
    """Each (vector, row, column) of first + Σₖ left(row, k) · right[k], for k in range(terms)."""
    for column, width in _runs(builder, right.columns, _WIDTHS):
        for top, height in _runs(builder, rows, _HEIGHTS):
            band = [builder.add(top, _WORD(down)) for down in range(height)]
            totals = [cgutils.alloca_once_value(builder, first(row, column, width)) for row in band]
            with cgutils.for_range(builder, terms) as term:
                run = right.load(term.index, column, width)
                for row, total in zip(band, totals, strict=True):
                    factor = _lanes(builder, left(row, term.index), [0] * width)
                    product = builder.fmul(factor, run, flags=["contract", "reassoc", "nsz"])
                    builder.store(
                        builder.fadd(builder.load(total), product, flags=["contract", "reassoc", "nsz"]),
                        total,
                    )
            for row, total in zip(band, totals, strict=True):
                yield builder.load(total), row, column


def _where_positive(builder: Any, units: Any, vector: Any) -> Any:
    zero = ir.Constant(vector.type, None)
    return builder.select(builder.fcmp_ordered(">", units, zero), vector, zero)


def _affine(builder: Any, inputs: _Matrix, matrix: _Matrix, out: _Matrix, rectified: bool = False) -> None:
    def biases(row: Any, column: Any, width: int) -> Any:
        return matrix.load(inputs.columns, column, width)

    for vector, row, column in _product(builder, inputs.rows, inputs.columns, biases, inputs.load, matrix):
        out.store(_where_positive(builder, vector, vector) if rectified else vector, row, column)


def _add_product(builder: Any, left: _Matrix, right: _Matrix, out: _Matrix) -> None:
    for tile in _product(builder, left.rows, left.columns, out.load, left.load, right):
        out.store(*tile)


def _add_outer_products(builder: Any, left: _Matrix, right: _Matrix, flat: _Matrix) -> None:
    flat.columns = right.columns
    for tile in _product(builder, left.columns, right.rows, flat.load, lambda i, k: left.load(k, i), right):
        flat.store(*tile)


def _add_column_sums(builder: Any, upstream: _Matrix, flat: _Matrix, place: Any = _FIRST) -> None:
    for column, width in _runs(builder, upstream.columns, _WIDTHS):
        total = cgutils.alloca_once_value(builder, flat.load(place, column, width))
        with cgutils.for_range(builder, upstream.rows) as row:
            builder.store(builder.fadd(builder.load(total), upstream.load(row.index, column, width)), total)
        flat.store(builder.load(total), place, column)


def _add_gradient(builder: Any, inputs: _Matrix, upstream: _Matrix, flat: _Matrix) -> None:
    _add_outer_products(builder, inputs, upstream, flat)
    _add_column_sums(builder, upstream, flat, inputs.columns)


def _backpropagate(
    builder: Any, upstream: _Matrix, transposed: _Matrix, units: _Matrix, out: _Matrix
) -> None:
    def zeros(row: Any, column: Any, width: int) -> Any:
        return out.constant(0.0, width)

    for vector, row, column in _product(
        builder, upstream.rows, upstream.columns, zeros, upstream.load, transposed
    ):
        out.store(_where_positive(builder, units.load(row, column, vector.type.count), vector), row, column)


def _dots(builder: Any, left: _Matrix, right: _Matrix, out: _Matrix) -> Iterator[tuple[Any, Any, Any]]:
    """Each (left[row] · right[unit], row, unit) that `out` has a place for."""
    with cgutils.for_range(builder, out.rows) as row, cgutils.for_range(builder, out.columns) as unit:
        total = cgutils.alloca_once_value(builder, out.constant(0.0))
        for first, width in _runs(builder, left.columns, _WIDTHS):
            terms = builder.fmul(left.load(row.index, first, width), right.load(unit.index, first, width))
            while half := terms.type.count // 2:
                terms = builder.fadd(*(_lanes(builder, terms, [*range(at, at + half)]) for at in (0, half)))
            builder.store(builder.fadd(builder.load(total), terms), total)
        yield builder.load(total), row.index, unit.index


def _backpropagate_by_rows(
    builder: Any, upstream: _Matrix, matrix: _Matrix, units: _Matrix, out: _Matrix
) -> None:
    for total, row, unit in _dots(builder, upstream, matrix, out):
        out.store(_where_positive(builder, units.load(row, unit), total), row, unit)


def _dot_products(builder: Any, inputs: _Matrix, weights: _Matrix, bias: _Matrix, out: _Matrix) -> None:
    for total, row, unit in _dots(builder, inputs, weights, out):
        out.store(builder.fadd(total, bias.load(_FIRST, unit)), row, unit)


def _as_intrinsic(writer: Callable[..., None]) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        writer(builder, *(_Matrix(context, builder, *pair) for pair in arrays))

    def dense_arithmetic(typing: Any, *arrays: Any) -> Any:
        fits = all(array.layout == "C" and array.dtype == arrays[0].dtype for array in arrays)
        return (types.void(types.StarArgTuple.from_types(arrays)), write) if fits else None

    return intrinsic(dense_arithmetic)


REPLACEMENTS: dict[object, Any] = {
    dense.affine: _as_intrinsic(_affine),
    dense.rectified_affine: _as_intrinsic(partial(_affine, rectified=True)),
    dense.add_gradient: _as_intrinsic(_add_gradient),
    dense.backpropagate: _as_intrinsic(_backpropagate),
    dense.backpropagate_by_rows: _as_intrinsic(_backpropagate_by_rows),
    dense.dot_products: _as_intrinsic(_dot_products),
    dense.add_product: _as_intrinsic(_add_product),
    dense.add_outer_products: _as_intrinsic(_add_outer_products),
    dense.add_column_sums: _as_intrinsic(_add_column_sums),
}
