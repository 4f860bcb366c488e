"""A function's syntax tree, and what the names in it stand for."""

import ast
import builtins
import copy
import dis
import inspect
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

UNKNOWN = object()
_SET_UP = {"PUSH_NULL", "EXTENDED_ARG", "COPY_FREE_VARS", "RESUME", "NOP"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


@lru_cache(maxsize=8)
def _functions(text: str) -> list[ast.FunctionDef | ast.Lambda]:
    try:
        return [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    except SyntaxError:
        return []


def _meaning(code: CodeType) -> Iterator[object]:
    """Its instructions, less what depends on the module around it and on its docstring's place."""
    for step in (step for step in dis.get_instructions(code) if step.opname not in _SET_UP):
        if isinstance(step.argval, CodeType):
            yield from _meaning(step.argval)
        else:
            is_lookup = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
            yield "LOOKUP" if is_lookup else step.opname, None if step.opcode in _JUMPS else step.argval


def _bare(node: ast.FunctionDef | ast.Lambda) -> ast.FunctionDef:
    """A copy without the parts that are evaluated when it is defined."""
    node = copy.deepcopy(node)
    bare = ast.parse("def function(): ...").body[0]
    assert isinstance(bare, ast.FunctionDef)
    bare.args, bare.args.defaults, bare.args.kw_defaults = node.args, [], [None] * len(node.args.kwonlyargs)
    bare.body = (
        [ast.copy_location(ast.Return(node.body), node.body)] if isinstance(node, ast.Lambda) else node.body
    )
    bare.name = getattr(node, "name", "function")
    for argument in (part for part in ast.walk(bare.args) if isinstance(part, ast.arg)):
        argument.annotation = None
    return ast.copy_location(bare, node)


def tree_of(code: CodeType) -> ast.FunctionDef | None:
    """None unless the source is at hand, and is still what was imported."""
    linecache.checkcache(code.co_filename)
    for node in _functions("".join(linecache.getlines(code.co_filename))):
        if code.co_firstlineno in [part.lineno for part in (node, *getattr(node, "decorator_list", ()))]:
            module = ast.parse(f"def outer({', '.join(code.co_freevars)}): ...")
            module.body[0].body = [tree := _bare(node)]  # type: ignore[attr-defined]
            inner = compile(module, code.co_filename, "exec")
            for _ in range(2):
                inner = next(item for item in inner.co_consts if isinstance(item, CodeType))
            if list(_meaning(inner)) == list(_meaning(code)):
                return tree
    return None


def resolve(node: ast.AST, namespace: dict[str, Any], local: set[str]) -> Any:
    """What a dotted global name stands for, or UNKNOWN."""
    if isinstance(node, ast.Name) and node.id not in local:
        return namespace.get(node.id, getattr(builtins, node.id, UNKNOWN))
    if isinstance(node, ast.Attribute) and inspect.ismodule(owner := resolve(node.value, namespace, local)):
        return getattr(owner, node.attr, UNKNOWN)
    return UNKNOWN


def names_in(node: ast.AST, context: type[ast.expr_context]) -> set[str]:
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, context)}


def locals_of(tree: ast.AST) -> set[str]:
    arguments = {part.arg for part in ast.walk(tree) if isinstance(part, ast.arg)}
    defined = {part.name for part in ast.walk(tree) if isinstance(part, ast.FunctionDef) and part is not tree}
    return arguments | names_in(tree, ast.Store) | defined


def placed(tree: Any, place: ast.AST) -> Any:
    """New code, marked as coming from the user's line."""
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree
