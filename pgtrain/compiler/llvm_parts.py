"""Loops and stack arrays, in the forms that LLVM optimises soonest."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

WORD = ir.IntType(64)
FIRST = WORD(0)


def stack_array(builder: Any, item: Any, count: int) -> Any:
    """It is not filled. Numba's would be, by a store that LLVM takes apart into one for each item."""
    with builder.goto_entry_block():
        cells = builder.alloca(ir.ArrayType(item, count))
        cells.align = 64 if count > 8 else None
        return builder.bitcast(cells, item.as_pointer())


def keep_rolled(jump: Any) -> None:
    """`jump` is the branch back to a loop's beginning. Unrolling a long loop takes time, and gains little."""
    module = jump.module
    request = module.add_metadata(["llvm.loop.unroll.disable"])
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = node, request  # LLVM tells loops apart by nodes that refer to themselves.
    jump.set_metadata("llvm.loop", node)


@contextmanager
def counting(builder: Any, stop: Any, start: Any = FIRST, step: int = 1) -> Iterator[Any]:
    """The code written inside runs for each number in range(start, stop, step)."""
    if isinstance(start, ir.Constant) and stop == WORD(start.constant + step):
        yield start
        return
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", start, stop), body, after)
    builder.position_at_end(body)
    yield (number := builder.phi(WORD))
    following = builder.add(number, WORD(step), flags=["nsw"])
    number.add_incoming(start, before)
    number.add_incoming(following, builder.block)
    keep_rolled(builder.cbranch(builder.icmp_signed("<", following, stop), body, after))
    builder.position_at_end(after)
