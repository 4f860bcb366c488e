"""What a function's source says, apart from its layout, its comments and the version of Python."""

import ast
import dis
import hashlib
import linecache
import re
import sys
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

Definition = ast.FunctionDef | ast.Lambda
_UNREAD = {"ctx", "kind", "type_comment", "type_params", "annotation", "returns", "simple"}
_MUTATORS = {"append", "appendleft", "add", "extend", "update", "setdefault", "pop", "clear", "fill"}


def digest(value: object) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else ascii(value).encode()).hexdigest()[:12]


@lru_cache(maxsize=32)
def _definitions_in(text: str) -> dict[tuple[str, int], list[Definition]]:
    found: dict[tuple[str, int], list[Definition]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            found[node.name, min([node.lineno, *(item.lineno for item in node.decorator_list)])] = [node]
        elif isinstance(node, ast.Lambda):
            found.setdefault(("<lambda>", node.lineno), []).append(node)
    return found


def definitions(code: CodeType) -> list[Definition]:
    """There are several where lambdas share a line, and none where the source is not to be had."""
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    return _definitions_in(text).get((code.co_name, code.co_firstlineno), [])


def _is_remark(node: Any) -> bool:
    return isinstance(node, ast.Pass) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))


def _meaning(node: Any, unread: set[str]) -> Any:
    """Empty fields are left out, since new versions of Python add them."""
    if isinstance(node, list):
        return [_meaning(item, unread) for item in node if not _is_remark(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return [_meaning(item, unread) for item in node.values if getattr(item, "value", None) != ""]
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, item) for name, item in ast.iter_fields(node) if name not in unread)
    return type(node).__name__, sorted((name, _meaning(item, unread)) for name, item in fields if item)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        else:
            yield instruction


def digests(code: CodeType, with_defaults: bool) -> dict[str, str]:
    """One of the source, and one of the bytecode, which only the same version of Python can compare."""
    steps = [
        (step.opname, sorted(map(ascii, step.argval)) if type(step.argval) is frozenset else step.argval)
        for step in _instructions(code)
    ]
    found = {str(sys.implementation.cache_tag): digest(steps)}
    if nodes := definitions(code):
        unread = _UNREAD if with_defaults else _UNREAD | {"defaults", "kw_defaults"}
        found["source"] = digest(_meaning(nodes, unread))
    return found


def strings_in(code: CodeType) -> set[str]:
    return {
        step.argval for step in _instructions(code) if type(step.argval) is str and "CONST" in step.opname
    }


def templates_in(code: CodeType) -> set[str]:
    """The strings that it puts together, with a * for each part that is filled in."""

    def text(node: ast.AST) -> str:
        if isinstance(node, ast.Constant):
            return re.sub(r"\{[^{}]*\}|%[-+ #0-9.]*[a-zA-Z]", "*", str(node.value))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            return text(node.left) + text(node.right)
        return "".join(map(text, node.values)) if isinstance(node, ast.JoinedStr) else "*"

    texts = (text(node) for definition in definitions(code) for node in ast.walk(definition))
    return {re.sub(r"\*+", "*", item) for item in texts if "*" in item}


def names_in(code: CodeType, *operations: str) -> set[str]:
    """The names that these operations take, such as LOAD_GLOBAL."""
    return {step.argval for step in _instructions(code) if step.opname in operations}


def written_by(code: CodeType) -> set[str]:
    """The attributes of `self`, as `.name`, and the globals, that a function assigns to or fills."""
    names, read = names_in(code, "STORE_GLOBAL"), names_in(code, "LOAD_GLOBAL") | set(code.co_freevars)
    for node in (node for definition in definitions(code) for node in ast.walk(definition)):
        place: Any = node
        if isinstance(node, ast.Attribute) and node.attr in _MUTATORS:
            place = node.value
        elif not isinstance(getattr(node, "ctx", None), ast.Store):
            continue
        while isinstance(place, ast.Subscript):
            place = place.value
        if isinstance(place, ast.Attribute) and getattr(place.value, "id", None) == "self":
            names.add(f".{place.attr}")
        elif isinstance(place, ast.Name) and place.id in read:
            names.add(place.id)
    return names
