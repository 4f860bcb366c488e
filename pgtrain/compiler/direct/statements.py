"""Write the code of a function's body."""

import ast
from collections.abc import Callable, Sequence
from typing import Any

from numba.core import cgutils, types

from pgtrain.compiler.direct.expressions import Expressions
from pgtrain.compiler.direct.flow import LOST, Exit, Variables
from pgtrain.compiler.direct.values import Declined, Span, Value, View, is_constant
from pgtrain.compiler.llvm_parts import WORD
from pgtrain.compiler.syntax import names_in

LONGEST_UNROLLED = 15
"""A loop that is unrolled can keep its arrays in registers, but takes longer to optimise."""


def _is_enumerate(node: ast.expr) -> bool:
    """Whether it is made on the spot. One that is stored remembers how far it got."""
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "enumerate"


class Body(Expressions):
    """One call of a function. A statement gives True if the one after it cannot be reached."""

    def run(self, statements: Sequence[ast.stmt]) -> Any:
        """What the function returns."""
        self._returns: list[Exit] = []
        self._breaks: list[Exit] = []
        self._continues: list[Exit] = []
        if not self._block(statements):
            self._returns.append(self.flow.leave({"": None}))
        if not self._returns or (result := self.flow.join(self._returns)[""]) is LOST:
            raise Declined("never returns, or returns values of different kinds")
        return result

    def _block(self, statements: Sequence[ast.stmt]) -> bool:
        return any(map(self.visit, statements))

    def _go_on_from(self, exits: list[Exit]) -> bool:
        if exits:
            self.variables = self.flow.join(exits)
        return not exits

    def visit_Pass(self, node: ast.Pass) -> None:
        pass

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Return(self, node: ast.Return) -> bool:
        self._returns.append(self.flow.leave({"": node.value and self.visit(node.value)}))
        return True

    def visit_Break(self, node: ast.Break) -> bool:
        self._breaks.append(self.flow.leave(self.variables))
        return True

    def visit_Continue(self, node: ast.Continue) -> bool:
        self._continues.append(self.flow.leave(self.variables))
        return True

    def visit_Raise(self, node: ast.Raise) -> bool:
        call = node.exc if isinstance(node.exc, ast.Call) else None
        if not node.exc or node.cause or (call and call.keywords):
            raise Declined("raises something other than a new error")
        kind, arguments = (
            self.visit(call.func if call else node.exc),
            tuple(self.items(call.args if call else [])),
        )
        if not all(type(item) is str for item in arguments):
            raise Declined("raises an error that holds more than fixed text")
        self.tools.emitter.context.call_conv.return_user_exc(self.flow.builder, kind, arguments)
        return True

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self._assign(node.target, self.visit(node.value))

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.variables[target.id] = value
        elif isinstance(target, ast.Subscript):
            self.tools.indexing.set(self.visit(target.value), self.visit(target.slice), value)
        elif isinstance(target, ast.Tuple) and len(items := self.unpacked(value)) == len(target.elts):
            for pair in zip(target.elts, items, strict=True):
                self._assign(*pair)
        else:
            raise Declined(f"assigns to {ast.unparse(target)}")

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        if not isinstance(target := node.target, ast.Subscript):
            return self._assign(target, self.operator(node.op, self.visit(target), self.visit(node.value)))
        items, key, indexing = self.visit(target.value), self.visit(target.slice), self.tools.indexing
        value = self.operator(node.op, indexing.get(items, key), self.visit(node.value))
        return indexing.set(items, key, value)

    def visit_If(self, node: ast.If) -> bool:
        if is_constant(truth := self.operations.truth(self.visit(node.test))):
            return self._block(node.body if truth else node.orelse)
        before, exits = self.variables, []
        for block, statements in zip(self.flow.fork(truth.code), (node.body, node.orelse), strict=True):
            self.flow.builder.position_at_end(block)
            self.variables = dict(before)
            if not self._block(statements):
                exits.append(self.flow.leave(self.variables))
        return self._go_on_from(exits)

    def visit_While(self, node: ast.While) -> bool:
        return self._loop(node, lambda: self.operations.truth(self.visit(node.test)), lambda: None, False)

    def visit_For(self, node: ast.For) -> bool:
        span, emitter, builder = self.visit(node.iter), self.tools.emitter, self.flow.builder
        span = Span(0, span.shape[0], items=span) if isinstance(span, View) else span
        if not isinstance(span, Span) or (span.numbered and not _is_enumerate(node.iter)):
            raise Declined("loops over something other than a range or an array")
        is_known = is_constant(span.start) and is_constant(span.stop)
        is_short = is_known and len(range(span.start, span.stop, span.step)) <= LONGEST_UNROLLED
        if is_known and not range(span.start, span.stop, span.step):
            return self._block(node.orelse)
        self.variables[counter := f"{id(node)}"] = span.start
        is_natural = span.step > 0 and (span.start >= 0 if is_constant(span.start) else span.start.is_natural)

        def goes_on() -> Value:
            order, place = "<" if span.step > 0 else ">", self.variables[counter].code
            return Value(types.boolean, builder.icmp_signed(order, place, emitter.code_of(span.stop)))

        def begin() -> None:
            place = Value(types.int64, self.variables[counter].code, is_natural)
            self.variables[counter] = Value(
                types.int64, builder.add(place.code, WORD(span.step), flags=["nsw"])
            )
            item = self.tools.indexing.get(span.items, place) if span.items else place
            self._assign(node.target, (place, item) if span.numbered else item)

        return self._loop(node, goes_on, begin, is_short, counter)

    def _loop(
        self,
        node: ast.For | ast.While,
        goes_on: Callable[[], Any],
        begin: Callable[[], None],
        is_short: bool,
        *counter: str,
    ) -> bool:
        if node.orelse:
            raise Declined("has a loop with an else")
        outer, returns = (self._breaks, self._continues), len(self._returns)

        def one_round(variables: Variables) -> Variables | None:
            self.variables, self._breaks, self._continues = variables, [], []
            del self._returns[returns:]
            if (truth := goes_on()) is False:
                self._breaks.append(self.flow.leave(self.variables))
                return None
            if truth is not True:
                self._breaks.append(Exit(self.flow.fork(truth.code)[1], dict(self.variables)))
            self.operations.visit(cgutils.true_bit)
            begin()
            if not self._block(node.body):
                self._continues.append(self.flow.leave(self.variables))
            return self.flow.join(self._continues) if self._continues else None

        self.flow.loop(self.variables, {*names_in(node, ast.Store), *counter}, one_round, is_short)
        exits, (self._breaks, self._continues) = self._breaks, outer
        ended = self._go_on_from(exits)
        for name in counter:
            del self.variables[name]
        return ended
