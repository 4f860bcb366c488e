"""Turn a function, with all that it calls, into one LLVM function that Numba's own code can call."""

import ast
import inspect
from collections.abc import Sequence
from functools import cache
from types import CodeType, FunctionType
from typing import Any

from numba.core import bytecode, compiler, funcdesc, types
from numba.core.callconv import RETCODE_OK
from numba.core.environment import Environment

from pgtrain.compiler.checking import checked
from pgtrain.compiler.direct.expressions import Tools
from pgtrain.compiler.direct.flow import LOST, Flow
from pgtrain.compiler.direct.indexing import Indexing
from pgtrain.compiler.direct.operations import Operations
from pgtrain.compiler.direct.statements import Body
from pgtrain.compiler.direct.values import Declined, Emitter, Table
from pgtrain.compiler.marks import is_users
from pgtrain.compiler.preparing import without_handlers
from pgtrain.compiler.sources import helper
from pgtrain.compiler.syntax import tree_of

DECLINED: dict[str, str] = {}
"""Each function that was left to Numba, and why."""


class _Recursion(Exception):
    """Numba compiles the whole of a cycle of calls, or none of it."""


@cache
def _tree(code: CodeType, file: str) -> ast.FunctionDef | None:
    tree = None if code.co_flags & inspect.CO_GENERATOR else tree_of(code)
    return tree and without_handlers(tree)


class Inliner:
    def __init__(self, emitter: Emitter) -> None:
        operations = Operations(emitter)
        self.tools = Tools(emitter, Flow(emitter), operations, Indexing(operations), self.call)
        self._calls: list[object] = []
        self._context, self.has_users_code = emitter.context, False

    def call(self, function: FunctionType, arguments: Sequence[Any], named: dict[str, Any]) -> Any:
        """Inline the function, or else have Numba compile it."""
        with self.tools.flow.undoable() as undo:
            try:
                given = inspect.signature(function, follow_wrapped=False).bind(*arguments, **named)
                given.apply_defaults()
                return self.inline(function, dict(given.arguments))
            except _Recursion:
                raise
            except Exception as reason:  # If the function is at fault, Numba will say how.
                DECLINED[function.__qualname__] = repr(reason)
                undo()
        return self.tools.operations.call(helper(function), arguments, named)

    def inline(self, function: FunctionType, arguments: dict[str, Any]) -> Any:
        code, objects = (
            function.__code__,
            [item.kind.name for item in arguments.values() if isinstance(item, Table)],
        )
        if (tree := _tree(code, code.co_filename)) is None:
            raise Declined("has no source at hand")
        if (function, objects) in self._calls:
            raise _Recursion
        variables = dict.fromkeys((*code.co_varnames, *code.co_cellvars), LOST) | arguments
        emitter, outer = self.tools.emitter, self.tools.emitter.context
        emitter.context = checked(outer, code) if is_users(function) else self._context
        self.has_users_code |= is_users(function)
        self._calls.append((function, objects))
        try:
            return Body(self.tools, function, variables).run(tree.body)
        finally:
            self._calls.pop()
            emitter.context = outer


def translated(function: FunctionType, state: Any) -> Any:
    """Numba's record of the compiled function, for the argument types in the `state` of its pipeline."""
    identity, kinds = bytecode.FunctionIdentity.from_function(function), tuple(state.args)
    description = funcdesc.PythonFunctionDescriptor(
        native=True, modname=__name__, qualname=identity.func_qualname, unique_name=identity.unique_name,
        typemap=None, restype=types.none, calltypes=None, args=identity.arg_names, kws=(), argtypes=kinds,
        doc="", mangler=state.targetctx.mangler, inline=True, uid=identity.unique_id,
    )  # fmt: skip
    environment = Environment.from_fndesc(description)
    context = state.targetctx.subtarget(environment=environment, fndesc=description)
    module = context.create_module(identity.unique_name)
    with context.push_code_library(state.library):
        emitter = Emitter(context, context.declare_function(module, description), kinds)
        arguments = dict(zip(identity.arg_names, emitter.arguments, strict=True))
        result = (inliner := Inliner(emitter)).inline(function, arguments)
        description.restype = kind = emitter.kind_of(result)
        if emitter.is_counted(kind) or isinstance(kind, types.Optional):
            raise Declined(f"returns a {kind}")
        _return(emitter, context.get_return_value(emitter.builder, kind, emitter.code_of(result)))
    if inliner.has_users_code:
        context.fastmath = False
    context.post_lowering(module, state.library)
    state.library.add_ir_module(module)
    return compiler.compile_result(
        typing_context=state.typingctx, target_context=context, signature=kind(*kinds), fndesc=description,
        library=state.library, environment=environment, objectmode=False, lifted=(), reload_init=[],
    )  # fmt: skip


def _return(emitter: Emitter, code: Any) -> None:
    """The function was declared before the type of its result was known, and so was the pointer to that."""
    builder = emitter.builder
    builder.store(code, builder.bitcast(builder.function.args[0], code.type.as_pointer()))
    builder.ret(RETCODE_OK)
    emitter.finish()
