"""Write the code of expressions. A call to a Python function is inlined, if it can be."""

import ast
import builtins
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.np.numpy_support import as_dtype

from pgtrain.compiler import simd
from pgtrain.compiler.direct.flow import LOST, Flow, Variables
from pgtrain.compiler.direct.indexing import Indexing
from pgtrain.compiler.direct.operations import Operations
from pgtrain.compiler.direct.reductions import REDUCTIONS
from pgtrain.compiler.direct.values import NUMBERS, Declined, Emitter, Method, Table, Value, View, is_constant
from pgtrain.compiler.fields import METHODS
from pgtrain.compiler.ordering import LANES
from pgtrain.compiler.rewriting import BUILT_INS, OPERATORS
from pgtrain.compiler.sources import is_table, python_function
from pgtrain.compiler.syntax import names_in

OPERATORS = OPERATORS | {
    ast.LShift: operator.lshift, ast.RShift: operator.rshift, ast.UAdd: operator.pos,
    ast.Is: operator.is_, ast.IsNot: operator.is_not,
}  # fmt: skip


@dataclass
class Tools:
    """All that the functions which are inlined into one share."""

    emitter: Emitter
    flow: Flow
    operations: Operations
    indexing: Indexing
    call: Callable[[FunctionType, Sequence[Any], dict[str, Any]], Any]


class Expressions(ast.NodeVisitor):
    def __init__(self, tools: Tools, function: FunctionType, variables: Variables) -> None:
        """`variables` has every local name."""
        self.tools, self.flow, self.operations = tools, tools.flow, tools.operations
        self.function, self.variables = function, variables

    def generic_visit(self, node: ast.AST) -> Any:
        raise Declined(f"has a {type(node).__name__}")

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id in self.variables:
            if self.variables[node.id] is LOST:
                raise Declined(f"may read {node.id} unset, or with values of different kinds")
            return self.variables[node.id]
        cells = dict(zip(self.function.__code__.co_freevars, self.function.__closure__ or (), strict=True))
        if node.id in cells:
            return self._frozen(cells[node.id].cell_contents)
        for names in (self.function.__globals__, BUILT_INS, vars(builtins)):
            if node.id in names:
                return self._frozen(names[node.id])
        raise Declined(f"reads {node.id}")

    def _frozen(self, value: Any) -> Any:
        """A global, which is a constant to compiled code."""
        if isinstance(value, np.bool_ | np.integer | np.floating):
            kind = self.tools.emitter.typing.resolve_value_type(value)
            return Value(kind, self.tools.emitter.context.get_constant(kind, value.item()))
        if type(value) is np.ndarray:
            return self.tools.emitter.constant_array(value)
        if type(value) is tuple and is_table(value):
            return tuple(map(self._frozen, value))
        if (
            value is None
            or type(value) is str
            or is_constant(value)
            or isinstance(value, ModuleType)
            or callable(value)
        ):
            return value
        raise Declined(f"reads a global {type(value).__name__}")

    def visit_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(self.items(node.elts))

    def items(self, nodes: Sequence[ast.expr]) -> list[Any]:
        groups = (
            self.unpacked(self.visit(node.value)) if isinstance(node, ast.Starred) else [self.visit(node)]
            for node in nodes
        )
        return [item for group in groups for item in group]

    def unpacked(self, value: Any) -> Sequence[Any]:
        if type(value) is tuple:
            return value
        if isinstance(getattr(value, "kind", None), types.BaseNamedTuple):
            return [self._field(value, place) for place in range(len(value.kind))]
        if isinstance(value, View) and is_constant(value.shape[0]):
            return [self.tools.indexing.get(value, place) for place in range(value.shape[0])]
        raise Declined("unpacks something of unknown length")

    def visit_Slice(self, node: ast.Slice) -> slice:
        return slice(*(part and self.visit(part) for part in (node.lower, node.upper, node.step)))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        return self.tools.indexing.get(self.visit(node.value), self.visit(node.slice))

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        owner, name, emitter = self.visit(node.value), node.attr, self.tools.emitter
        if isinstance(owner, Table):
            return emitter.attribute(owner, name)
        if isinstance(owner, ModuleType) and names_in(node, ast.Load) & self.variables.keys():
            raise Declined("reads a module through a variable, where the fingerprint would not follow")
        if isinstance(owner, ModuleType | np.dtype):
            return self._frozen(getattr(owner, name))
        if isinstance(owner, View):
            if name == "size":
                return self.tools.indexing.size(owner.shape)
            known = {"shape": owner.shape, "ndim": len(owner.shape), "dtype": as_dtype(owner.kind.dtype)}
            return known.get(name, Method(owner, name))
        if not isinstance(owner, Value):
            raise Declined(f"reads .{name}")
        if isinstance(owner.kind, NUMBERS):
            return Method(owner, name)
        if name not in getattr(owner.kind, "fields", ()):
            raise Declined(f"reads .{name}")
        return self._field(owner, owner.kind.fields.index(name))

    def _field(self, record: Value, place: int) -> Any:
        return self.tools.emitter.value_of(
            record.kind[place], self.flow.builder.extract_value(record.code, place)
        )

    def visit_Call(self, node: ast.Call) -> Any:
        callee, arguments = self.visit(node.func), self.items(node.args)
        named = {str(item.arg): self.visit(item.value) for item in node.keywords}
        if isinstance(callee, Method):
            return self._method(callee, arguments, named)
        if isinstance(callee, Value):
            return self.operations.call(callee, arguments, named)
        if function := python_function(callee):
            if function in simd.REPLACEMENTS and all(isinstance(item, View) for item in arguments):
                return self._dense(function, arguments)
            return self.tools.call(function, arguments, named)
        if loop := _reduction(callee, arguments, named, self.tools.emitter.context.enable_boundscheck):
            return self.tools.call(loop, arguments, {})
        return (
            self.operations.call(callee, arguments, named)
            if named
            else self.operations.apply(callee, *arguments)
        )

    def _method(self, method: Method, arguments: list[Any], named: dict[str, Any]) -> Any:
        owner, emitter = method.owner, self.tools.emitter
        if isinstance(owner, Table):
            return self.tools.call(METHODS[owner.kind.name][method.name], [owner, *arguments], named)
        is_plain = len(arguments) > 1 and -1 not in arguments and not emitter.context.enable_boundscheck
        if isinstance(owner, View) and method.name == "reshape" and is_plain:  # A user's sizes need checking.
            shape = tuple(map(self.operations.index, arguments))
            return View(owner.kind.copy(ndim=len(shape)), owner.data, shape)
        if loop := _reduction(
            getattr(np.ndarray, method.name, None),
            [owner, *arguments],
            named,
            emitter.context.enable_boundscheck,
        ):
            return self.tools.call(loop, [owner], {})
        if (bound := emitter.typing.resolve_getattr(owner.kind, method.name)) is None:
            raise Declined(f"calls .{method.name}")
        return self.operations.call(Value(bound, emitter.code_of(owner)), arguments, named)

    def _dense(self, function: FunctionType, views: list[View]) -> None:
        emitter = self.tools.emitter
        if len({view.kind.dtype for view in views}) > 1:
            raise Declined("multiplies matrices of different types")
        shapes = [[*map(emitter.code_of, view.shape)] for view in views]
        simd.write_call(emitter.builder, function, [view.data for view in views], shapes)

    def operator(self, kind: ast.AST, *operands: Any) -> Any:
        if type(kind) not in OPERATORS:
            raise Declined(f"has a {type(kind).__name__}")
        return self.operations.operate(OPERATORS[type(kind)], *operands)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return self.operator(node.op, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if not isinstance(node.op, ast.Not):
            return self.operator(node.op, self.visit(node.operand))
        truth = self.operations.truth(self.visit(node.operand))
        return not truth if is_constant(truth) else Value(truth.kind, self.flow.builder.not_(truth.code))

    def choose(self, tested: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        if is_constant(truth := self.operations.truth(tested)):
            return then() if truth else otherwise()
        exits = []
        for block, branch in zip(self.flow.fork(truth.code), (then, otherwise), strict=True):
            self.flow.builder.position_at_end(block)
            exits.append(self.flow.leave({"": branch()}))
        if (value := self.flow.join(exits)[""]) is LOST:
            raise Declined("chooses between values of different kinds")
        return value

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self.choose(
            self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        )

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        def from_here(nodes: list[ast.expr]) -> Any:
            first = self.visit(nodes[0])
            if len(nodes) == 1:
                return first
            branches = (lambda: from_here(nodes[1:]), lambda: first)
            return self.choose(first, *branches[:: 1 if isinstance(node.op, ast.And) else -1])

        return from_here(node.values)

    def visit_Compare(self, node: ast.Compare) -> Any:
        def from_here(left: Any, place: int) -> Any:
            right = self.visit(node.comparators[place])
            holds = self.operator(node.ops[place], left, right)
            if place + 1 == len(node.ops):
                return holds
            return self.choose(holds, lambda: from_here(right, place + 1), lambda: holds)

        return from_here(self.visit(node.left), 0)


def _reduction(callee: Any, arguments: Sequence[Any], named: dict[str, Any], is_checked: bool) -> Any:
    """A loop to inline in place of a sum or the like, over one short vector."""
    if named or len(arguments) != 1 or not (isinstance(view := arguments[0], View) and len(view.shape) == 1):
        return None
    is_filled = is_constant(view.shape[0]) and view.shape[0] > 0
    if not is_filled or (is_checked and not _keeps_numpys_order(view)):
        return None
    return REDUCTIONS.get((callee, as_dtype(view.kind.dtype).kind))


def _keeps_numpys_order(view: View) -> bool:
    return view.kind.dtype in (types.int64, types.boolean) or (
        view.kind.dtype == types.float64 and view.shape[0] < LANES
    )
