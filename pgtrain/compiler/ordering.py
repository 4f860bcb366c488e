"""Sums and sorts of arrays, whose results depend on the order in which a library works."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from pgtrain.compiler.arithmetic import REAL
from pgtrain.compiler.llvm_parts import WORD, counting

LANES, LONGEST_BLOCK = 8, 128
"""NumPy adds up to a block of numbers in this many running sums, and halves anything longer."""


def is_one_run(kind: Any) -> bool:
    """Whether NumPy sums such an array of floats in one pass."""
    is_real = isinstance(kind, types.Array) and kind.dtype == types.float64
    return is_real and (kind.ndim == 1 or (kind.ndim > 1 and kind.layout == "C"))


def numpys_sum(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """The sum, rounded as NumPy's is, and the count."""
    array = context.make_array(kind)(context, builder, value)
    stride = builder.sdiv(builder.extract_value(array.strides, kind.ndim - 1), WORD(8))
    return builder.call(_pairwise(builder.module), [array.data, array.nitems, stride]), array.nitems


def _pairwise(module: Any) -> Any:
    signature = ir.FunctionType(REAL, [REAL.as_pointer(), WORD, WORD])
    function = cgutils.get_or_insert_function(module, signature, "pgtrain_pairwise_sum")
    if not function.is_declaration:
        return function
    function.linkage, builder = "linkonce_odr", ir.IRBuilder(function.append_basic_block())
    data, count, stride = function.args
    total, *lanes = (cgutils.alloca_once_value(builder, REAL(0)) for _ in range(1 + LANES))

    def place(index: Any) -> Any:
        return builder.gep(data, [builder.mul(index, stride)])

    def add_to(cell: Any, index: Any) -> None:
        builder.store(builder.fadd(builder.load(cell), builder.load(place(index))), cell)

    with builder.if_then(builder.icmp_signed(">", count, WORD(LONGEST_BLOCK))):
        half = builder.and_(builder.lshr(count, WORD(1)), WORD(-LANES))
        halves = (data, half, stride), (place(half), builder.sub(count, half), stride)
        builder.ret(builder.fadd(*(builder.call(function, part) for part in halves)))
    in_lanes = builder.and_(count, WORD(-LANES))
    with counting(builder, in_lanes, step=LANES) as first:
        for lane, cell in enumerate(lanes):
            add_to(cell, builder.add(first, WORD(lane)))
    sums = [builder.load(cell) for cell in lanes]
    while len(sums) > 1:
        sums = [builder.fadd(*pair) for pair in zip(sums[::2], sums[1::2], strict=True)]
    builder.store(sums[0], total)
    with counting(builder, count, in_lanes) as index:
        add_to(total, index)
    builder.ret(builder.load(total))
    return function


def has_ties(items: Any, order: Any) -> bool:
    found = False
    for place in range(1, len(order)):
        found |= items[order[place]] == items[order[place - 1]]
    return found
