"""How a user's compiled code tells its guard that it is in doubt, or on a branch that is new.

Both are globals of the machine code, so that no function needs another argument. Threads may race for them,
which at worst adds a comparison with Python or mixes up the reasons that a message gives.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pgtrain.compiler.llvm_parts import WORD
from pgtrain.core.checks import InputError

COMPARED_VISITS = 8
"""How often each kernel compares a branch with Python when it first takes it."""
_NEW_BRANCHES, _LAST_DOUBT = "pgtrain_new_branches", "pgtrain_last_doubt"


class Doubtful(InputError):
    """Compiled code met a case in which Python's answer may differ. A guard catches it, and asks Python."""


def _shared(builder: Any, name: str) -> Any:
    if name not in builder.module.globals:
        variable = ir.GlobalVariable(builder.module, WORD, name)
        variable.initializer, variable.linkage = WORD(0), "linkonce_odr"
    return builder.module.globals[name]


def doubt(context: Any, builder: Any, condition: Any, reason: str) -> None:
    """Leave the function if the condition holds. `context.source` is the code that is being compiled."""
    file, line = context.source.co_filename, context.source.co_firstlineno
    with cgutils.if_unlikely(builder, condition):
        text = context.insert_const_string(builder.module, f"{file}\n{line}\n{reason}")
        builder.store(builder.ptrtoint(text, WORD), _shared(builder, _LAST_DOUBT))
        message = f"Compiled code cannot go on ({file}, line {line}), because {reason}."
        context.call_conv.return_user_exc(builder, Doubtful, (message,))


def visit(builder: Any, condition: Any) -> None:
    """Count the first times that the condition holds here, and the first that it does not.

    The count is found by indexing, so that a choice between two numbers still needs no jump.
    """
    pair = ir.ArrayType(WORD, 2)
    counts = ir.GlobalVariable(builder.module, pair, builder.module.get_unique_name("visits"))
    counts.initializer, counts.linkage = pair(None), "internal"
    count = builder.gep(counts, [WORD(0), builder.zext(condition, WORD)], inbounds=True)
    with cgutils.if_unlikely(builder, builder.icmp_signed("<", builder.load(count), WORD(COMPARED_VISITS))):
        for cell in (count, _shared(builder, _NEW_BRANCHES)):
            builder.store(builder.add(builder.load(cell), WORD(1)), cell)


def _new_branches(typing: Any) -> Any:
    """A count that rises whenever a branch that is still new is taken."""
    return types.int64(), lambda context, builder, *_: builder.load(_shared(builder, _NEW_BRANCHES))


def _take_last_doubt(typing: Any) -> Any:
    """The address of a file, a line and a reason as three lines of text, or 0."""

    def write(context: Any, builder: Any, *_: Any) -> Any:
        address = builder.load(cell := _shared(builder, _LAST_DOUBT))
        builder.store(WORD(0), cell)
        return address

    return types.int64(), write


new_branches, take_last_doubt = intrinsic(_new_branches), intrinsic(_take_last_doubt)
