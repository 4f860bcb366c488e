"""The functions of `pgtrain.policies.dense` in explicit vector instructions.

LLVM will not vectorise the plain loops well, since it cannot tell that the arrays are distinct. Each function
here covers its result with tiles that stay in registers, from the largest that fits down to one number.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pgtrain.compiler.llvm_parts import FIRST, WORD, counting
from pgtrain.policies import dense

_WIDTHS = (32, 16, 8, 4, 2, 1)
_HEIGHTS = (4, 1)
_FLAGS = ["contract", "reassoc", "nsz"]

Tile = Callable[[Any, Any, int], Any]
"""Writes the code that yields the vector at (row, column), of some width."""


class _Matrix:
    """Writes LLVM code that loads and stores runs of a contiguous matrix's rows."""

    def __init__(self, builder: Any, data: Any, shape: Sequence[Any]) -> None:
        self._builder, self._data = builder, data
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

    def zeros(self, row: Any, column: Any, width: int) -> Any:
        return self.constant(0.0, width)


def _runs(builder: Any, length: Any, sizes: tuple[int, ...]) -> Iterator[tuple[Any, int]]:
    """Cover range(length). The caller's loop body becomes the body of one loop for each size of run."""
    start = WORD(0)
    for size in sizes:
        is_known = isinstance(length, ir.Constant)
        stop = WORD(length.constant & -size) if is_known else builder.and_(length, WORD(-size))
        if not is_known or stop != start:
            with counting(builder, stop, start, size) as first:
                yield first, size
        start = stop


def _lanes(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _tiles(builder: Any, rows: Any, columns: Any) -> Iterator[list[tuple[Any, Any, int]]]:
    """Cover a matrix with tiles, each a list of (row, column, width) whose sums can proceed side by side."""
    is_tall = not isinstance(rows, ir.Constant) or rows.constant >= _HEIGHTS[0]
    if not is_tall and isinstance(columns, ir.Constant) and columns.constant < 2 * _WIDTHS[0]:
        count = columns.constant  # A whole row is one tile, with a run for each binary digit of its length.
        with counting(builder, rows) as row:
            yield [(row, WORD(count & -2 * width), width) for width in _WIDTHS if count & width]
        return
    for column, width in _runs(builder, columns, _WIDTHS[is_tall:]):  # Four rows of 32 would spill.
        for top, height in _runs(builder, rows, _HEIGHTS):
            yield [(builder.add(top, WORD(down)), column, width) for down in range(height)]


def _product(
    builder: Any, rows: Any, terms: Any, first: Tile, left: Callable[[Any, Any], Any], right: _Matrix
) -> Iterator[tuple[Any, Any, Any]]:
    """Each (vector, row, column) of first + Σₖ left(row, k) · right[k], for k in range(terms)."""
    for tile in _tiles(builder, rows, right.columns):
        totals = [cgutils.alloca_once_value(builder, first(*run)) for run in tile]
        with counting(builder, terms) as term:
            for (row, column, width), total in zip(tile, totals, strict=True):
                factor = _lanes(builder, left(row, term), [0] * width)
                product = builder.fmul(factor, right.load(term, column, width), flags=_FLAGS)
                builder.store(builder.fadd(builder.load(total), product, flags=_FLAGS), total)
        for (row, column, _), total in zip(tile, totals, strict=True):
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


def _add_column_sums(builder: Any, upstream: _Matrix, flat: _Matrix, place: Any = FIRST) -> None:
    for column, width in _runs(builder, upstream.columns, _WIDTHS):
        total = cgutils.alloca_once_value(builder, flat.load(place, column, width))
        with counting(builder, upstream.rows) as row:
            builder.store(builder.fadd(builder.load(total), upstream.load(row, column, width)), total)
        flat.store(builder.load(total), place, column)


def _add_gradient(builder: Any, inputs: _Matrix, upstream: _Matrix, flat: _Matrix) -> None:
    _add_outer_products(builder, inputs, upstream, flat)
    _add_column_sums(builder, upstream, flat, inputs.columns)


def _backpropagate(
    builder: Any, upstream: _Matrix, transposed: _Matrix, units: _Matrix, out: _Matrix
) -> None:
    for vector, row, column in _product(
        builder, upstream.rows, upstream.columns, out.zeros, upstream.load, transposed
    ):
        out.store(_where_positive(builder, units.load(row, column, vector.type.count), vector), row, column)


def _down_the_columns(
    builder: Any, matrix: _Matrix, totals: _Matrix, factor: float, work: Callable[[Any, Any, int], Any]
) -> None:
    """Do the `work` on each (row, column, width), and add up a multiple of what it gives by columns."""
    for column, width in _runs(builder, matrix.columns, _WIDTHS):
        total = cgutils.alloca_once_value(builder, totals.constant(0.0, width))
        with counting(builder, matrix.rows) as row:
            builder.store(builder.fadd(builder.load(total), work(row, column, width)), total)
        totals.store(builder.fmul(builder.load(total), totals.constant(factor, width)), FIRST, column)


def _ramp(builder: Any, sums: _Matrix, vector: Any, slope: float) -> Any:
    """0 up to −3, 1 from 3 on, and ½ + slope · vector in between."""

    def constant(value: float) -> Any:
        return sums.constant(value, vector.type.count)

    line = builder.fadd(builder.fmul(vector, constant(slope), flags=_FLAGS), constant(0.5), flags=_FLAGS)
    line = builder.select(builder.fcmp_ordered(">=", vector, constant(3.0)), constant(1.0), line)
    return builder.select(builder.fcmp_ordered("<=", vector, constant(-3.0)), constant(0.0), line)


def _hardswish(builder: Any, sums: _Matrix, shift: _Matrix, units: _Matrix, mean: _Matrix) -> None:
    def work(row: Any, column: Any, width: int) -> Any:
        total = builder.fadd(sums.load(row, column, width), shift.load(FIRST, column, width))
        sums.store(total, row, column)
        units.store(unit := builder.fmul(total, _ramp(builder, sums, total, 1 / 6)), row, column)
        return unit

    _down_the_columns(builder, sums, mean, 1 / sums.rows.constant, work)


def _backpropagate_hardswish(
    builder: Any, sums: _Matrix, mean_gradient: _Matrix, gradient: _Matrix, shift_gradient: _Matrix
) -> None:
    def work(row: Any, column: Any, width: int) -> Any:
        share = sums.constant(1 / sums.rows.constant, width)
        lift = builder.fmul(mean_gradient.load(FIRST, column, width), share)
        slope = _ramp(builder, sums, sums.load(row, column, width), 1 / 3)
        result = builder.fmul(builder.fadd(gradient.load(row, column, width), lift), slope)
        gradient.store(result, row, column)
        return result

    _down_the_columns(builder, sums, shift_gradient, 1.0, work)


def _dots(builder: Any, left: _Matrix, right: _Matrix, out: _Matrix) -> Iterator[tuple[Any, Any, Any]]:
    """Each (left[row] · right[unit], row, unit) that `out` has a place for."""
    with counting(builder, out.rows) as row, counting(builder, out.columns) as unit:
        total = cgutils.alloca_once_value(builder, out.constant(0.0))
        for first, width in _runs(builder, left.columns, _WIDTHS):
            terms = builder.fmul(left.load(row, first, width), right.load(unit, first, width))
            while half := terms.type.count // 2:
                terms = builder.fadd(*(_lanes(builder, terms, [*range(at, at + half)]) for at in (0, half)))
            builder.store(builder.fadd(builder.load(total), terms), total)
        yield builder.load(total), row, unit


def _backpropagate_by_rows(
    builder: Any, upstream: _Matrix, matrix: _Matrix, units: _Matrix, out: _Matrix
) -> None:
    for total, row, unit in _dots(builder, upstream, matrix, out):
        out.store(_where_positive(builder, units.load(row, unit), total), row, unit)


def _dot_products(builder: Any, inputs: _Matrix, weights: _Matrix, bias: _Matrix, out: _Matrix) -> None:
    for total, row, unit in _dots(builder, inputs, weights, out):
        out.store(builder.fadd(total, bias.load(FIRST, unit)), row, unit)


def write_call(
    builder: Any, function: Any, addresses: Sequence[Any], shapes: Sequence[Sequence[Any]]
) -> None:
    """One of these functions on some arrays.

    Work on many rows becomes a function of its own, since LLVM is quicker on small ones.
    """
    shapes = [shape if len(shape) > 1 else [FIRST] for shape in shapes]  # A vector's length is not read.
    sizes = [[getattr(length, "constant", None) for length in shape] for shape in shapes]
    if sizes[0][0] == 1:
        _WRITERS[function](builder, *map(partial(_Matrix, builder), addresses, shapes))
        return
    module, name = builder.module, f"{function.__name__} of {addresses[0].type.pointee} {sizes}"
    given = [*addresses, *(size for shape in shapes for size in shape if not isinstance(size, ir.Constant))]
    if name not in module.globals:
        apart = ir.Function(module, ir.FunctionType(ir.VoidType(), [item.type for item in given]), name)
        apart.linkage = "linkonce_odr"
        apart.attributes.add("noinline")
        inner, lengths = ir.IRBuilder(apart.append_basic_block()), iter(apart.args[len(addresses) :])
        shapes = [[next(lengths) if size is None else WORD(size) for size in shape] for shape in sizes]
        _WRITERS[function](inner, *map(partial(_Matrix, inner), apart.args, shapes))
        inner.ret_void()
    builder.call(module.globals[name], given)


def _as_intrinsic(function: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        arrays = [context.make_array(kind)(context, builder, value) for kind, value in pairs]
        shapes = [cgutils.unpack_tuple(builder, array.shape) for array in arrays]
        write_call(builder, function, [array.data for array in arrays], shapes)

    def dense_arithmetic(typing: Any, *arrays: Any) -> Any:
        fits = all(array.layout == "C" and array.dtype == arrays[0].dtype for array in arrays)
        return (types.void(types.StarArgTuple.from_types(arrays)), write) if fits else None

    return intrinsic(dense_arithmetic)


_WRITERS: dict[object, Callable[..., None]] = {
    dense.affine: _affine,
    dense.rectified_affine: partial(_affine, rectified=True),
    dense.add_gradient: _add_gradient,
    dense.backpropagate: _backpropagate,
    dense.backpropagate_by_rows: _backpropagate_by_rows,
    dense.hardswish: _hardswish,
    dense.backpropagate_hardswish: _backpropagate_hardswish,
    dense.dot_products: _dot_products,
    dense.add_product: _add_product,
    dense.add_outer_products: _add_outer_products,
    dense.add_column_sums: _add_column_sums,
}
REPLACEMENTS = {function: _as_intrinsic(function) for function in _WRITERS}
