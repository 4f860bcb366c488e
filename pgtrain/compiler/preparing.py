"""Changes to a user's function that leave to Python what only Python can do: catch, and miss a variable."""

import ast
from collections.abc import Iterator, Sequence
from typing import Any

from pgtrain.compiler.syntax import names_in, placed

_SCOPES = ast.FunctionDef | ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_JUMPS = ast.Return | ast.Raise | ast.Break | ast.Continue
Assigned = set[str] | None
"""The variables that surely have a value at some place, or None if it cannot be reached."""


class _WithoutHandlers(ast.NodeTransformer):
    """Whatever a `try` raises then goes to the guard, and Python runs the handler."""

    def visit_Try(self, node: ast.Try) -> Any:
        self.generic_visit(node)
        return node if node.finalbody else [*node.body, *node.orelse]


def without_handlers(tree: ast.FunctionDef) -> ast.FunctionDef:
    result: ast.FunctionDef = _WithoutHandlers().visit(tree)
    return result


def require_value(has_value: bool) -> None:
    if not has_value:
        raise UnboundLocalError("a variable is read before it has a value")


def with_variables_checked(tree: ast.FunctionDef) -> ast.FunctionDef:
    """Numba reads 0 from a variable that no branch has set. Such a variable gets a flag, which reads test.

    The result calls `require_value` under the name `_require_value`.
    """
    arguments = {part.arg for part in ast.walk(tree.args) if isinstance(part, ast.arg)}
    flow = _Flow({name for statement in tree.body for name in _stored(statement)} - arguments)
    flow.block(tree.body, set())
    if names := {read.id for read in flow.unsure}:
        tree = _Flagged(names, flow.unsure).generic_visit(tree)  # type: ignore[assignment]
        tree.body[:0] = _setting(names, False, tree)
    return tree


def _in_this_scope(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in () if isinstance(node, _SCOPES) else ast.iter_child_nodes(node):
        yield from _in_this_scope(child)


def _stored(node: ast.AST) -> set[str]:
    names = (part for part in _in_this_scope(node) if isinstance(part, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _setting(names: set[str], value: bool, place: ast.AST) -> list[ast.stmt]:
    return [placed(ast.parse(f"_has_{name} = {value}").body[0], place) for name in sorted(names)]


def _common(*ways: Assigned) -> Assigned:
    reached = [way for way in ways if way is not None]
    return set.intersection(*reached) if reached else None


class _Flow:
    """Finds the reads that some way through the function reaches before any assignment."""

    def __init__(self, variables: set[str]) -> None:
        self._variables, self.unsure, self._breaks = variables, set[ast.Name](), list[Assigned]()

    def block(self, statements: Sequence[ast.stmt], assigned: Assigned) -> Assigned:
        for statement in statements:
            assigned = None if assigned is None else self._statement(statement, assigned)
        return assigned

    def _read(self, node: ast.AST, assigned: set[str]) -> None:
        """A name that a comprehension, a lambda or := binds here is taken to be that one."""
        inner = (part for part in ast.walk(node) if isinstance(part, _SCOPES | ast.NamedExpr))
        for part in inner:
            if isinstance(part, ast.NamedExpr):
                self._variables.discard(part.target.id)
            arguments = {item.arg for item in ast.walk(part) if isinstance(item, ast.arg)}
            assigned = assigned | names_in(part, ast.Store) | arguments
        for name in (part for part in ast.walk(node) if isinstance(part, ast.Name)):
            is_read = isinstance(name.ctx, ast.Load) or (
                isinstance(node, ast.AugAssign) and name is node.target
            )
            if is_read and name.id in self._variables - assigned:
                self.unsure.add(name)

    def _statement(self, node: ast.stmt, assigned: set[str]) -> Assigned:
        if isinstance(node, ast.If):
            self._read(node.test, assigned)
            return _common(self.block(node.body, assigned), self.block(node.orelse, assigned))
        if isinstance(node, ast.For | ast.While):
            return self._loop(node, assigned)
        if not isinstance(node, ast.FunctionDef | ast.Match):
            self._read(node, assigned)
        if isinstance(node, ast.Break):
            self._breaks.append(assigned)
        return None if isinstance(node, _JUMPS) else assigned | _stored(node)

    def _loop(self, node: ast.For | ast.While, assigned: set[str]) -> Assigned:
        head = node.iter if isinstance(node, ast.For) else node.test
        self._read(head, assigned)
        outer, self._breaks = self._breaks, []
        self.block(node.body, assigned | (_stored(node.target) if isinstance(node, ast.For) else set()))
        breaks, self._breaks = self._breaks, outer
        is_endless = isinstance(head, ast.Constant) and bool(head.value)
        return _common(*breaks, None if is_endless else self.block(node.orelse, assigned))


class _Flagged(ast.NodeTransformer):
    def __init__(self, names: set[str], reads: set[ast.Name]) -> None:
        self._names, self._reads = names, reads

    def visit_Name(self, node: ast.Name) -> Any:
        if node not in self._reads or isinstance(node.ctx, ast.Store):
            return node
        return placed(ast.parse(f"(_require_value(_has_{node.id}), {node.id})[1]", mode="eval").body, node)

    def visit_For(self, node: ast.For) -> Any:
        self.generic_visit(node)
        node.body[:0] = _setting(_stored(node.target) & self._names, True, node)
        return node

    def visit_Assign(self, node: ast.Assign | ast.AnnAssign) -> Any:
        return [self.generic_visit(node), *_setting(_stored(node) & self._names, True, node)]

    visit_AnnAssign = visit_Assign

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        self.generic_visit(node)
        if node.target not in self._reads:
            return node
        return [placed(ast.parse(f"_require_value(_has_{ast.unparse(node.target)})").body[0], node), node]

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        return node
