"""List all that keeps a user's functions from compiling, where Numba would stop at the first thing.

Reading the source finds the names and statements that can never compile. With those blanked out, Numba's type
inference then runs as far as it can, and each line at which it fails is one more obstacle.
"""

import ast
import inspect
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import compiler, registry, typed_passes
from numba.extending import intrinsic

from pgtrain.compiler import errors, rewriting
from pgtrain.compiler.errors import FAILURES, ONCE, PLAINLY, Obstacle
from pgtrain.compiler.fields import shared_parameters
from pgtrain.compiler.machine_code import NUMBA_ERRORS
from pgtrain.compiler.marks import is_library, is_users
from pgtrain.compiler.preparing import without_handlers
from pgtrain.compiler.sources import is_table, linked, names_of
from pgtrain.compiler.syntax import UNKNOWN, locals_of, placed, resolve, tree_of

_OWN_DRAWS = "draw from the rng that step is given, which has the methods of NumPy's Generator"
BY_LIBRARY = {
    "scipy": ("SciPy", f"{ONCE}; for a random number, use rng"),
    "random": ("the random module", _OWN_DRAWS),
    "itertools": ("itertools", "write nested for loops"),
    "collections": ("collections, apart from named tuples,", "use an array"),
    "heapq": ("heapq", "use an array, with argmin"),
    "copy": ("the copy module", "call .copy() on the array"),
}
STATEMENTS: dict[type, str] = {
    ast.Try: "compiled code has no finally: put those lines after the try",
    ast.With: "compiled code has no with statement: remove it",
    ast.Import: "compiled code cannot import: move this to the top of the file",
    ast.ImportFrom: "compiled code cannot import: move this to the top of the file",
    ast.Global: "compiled code cannot change a global: keep whatever changes in the state",
    ast.ClassDef: "compiled code cannot define a class: define a named tuple at the top of the file",
}
_REWRITTEN = reversed, next, math.prod, np.r_


def obstacles_in(functions: Iterable[Any], owner: object, error: Exception) -> list[Obstacle]:
    """In these functions, and in all that they call. `error` is what compiling them raised."""
    reached = _reached(functions, owner)
    failed = [function for function in reached if function.__code__ in FAILURES]
    found = {obstacle for function in reached for obstacle in _obstacles_of(function, failed)}
    if not found and reached:
        found = {_located(error, reached)}
    return sorted(found)


def _reached(functions: Iterable[Any], owner: object) -> list[FunctionType]:
    reached, waiting = list[FunctionType](), list(functions)
    while waiting:
        function = getattr(item := waiting.pop(0), "__func__", item)
        if inspect.isfunction(function) and is_users(function) and function not in reached:
            reached.append(function)
            for name in sorted(names_of(function)):
                waiting += [function.__globals__.get(name), inspect.getattr_static(owner, name, None)]
    return reached


def _located(error: Exception, functions: list[FunctionType]) -> Obstacle:
    files = {
        Path(function.__code__.co_filename).name: function.__code__.co_filename for function in functions
    }
    theirs = (
        (files[Path(file).name], line) for file, line in errors.places(error) if Path(file).name in files
    )
    code = functions[0].__code__
    return Obstacle(*next(theirs, (code.co_filename, code.co_firstlineno)), errors.advice(error))


def _obstacles_of(function: FunctionType, failed: list[FunctionType]) -> Iterator[Obstacle]:
    tree, namespace = tree_of(function.__code__), rewriting.namespace_of(function)
    reader, blanked = _Reader(function, namespace, locals_of(tree) if tree else set()), function
    if tree:
        blanked = rewriting.from_tree(function, reader.visit(without_handlers(tree)), namespace)
    yield from reader.found
    if function not in failed:
        return
    state, error = FAILURES[function.__code__]
    callees = [f"<function {other.__qualname__} at" for other in failed if other is not function]

    def is_its_own(error: Exception) -> bool:
        return not any(mark in str(error) for mark in ["_blank", *callees])

    mistyped = []
    with suppress(Exception):
        mistyped = _typing_errors(linked(blanked), state)
    explained = {obstacle.line for obstacle in reader.found}
    for item in filter(is_its_own, mistyped):
        if item.loc.line not in explained:
            explained.add(item.loc.line)
            yield Obstacle(function.__code__.co_filename, item.loc.line, errors.advice(item))
    if not (reader.found or mistyped) and is_its_own(error):
        yield _located(error, [function])


class _Typing(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_untyped_pipeline(self.state)
        passes.add_pass(typed_passes.PartialTypeInference)
        passes.finalize()
        return [passes]

    def _compile_core(self) -> Any:
        self.define_pipelines()[0].run(self.state)
        return self.state.typing_errors


def _typing_errors(function: FunctionType, state: Any) -> list[Any]:
    typing = _Typing(state.typingctx, state.targetctx, None, state.args, None, state.flags, {})
    return list(typing.compile_extra(function) or ())


def _blank(typing: Any) -> None:
    """It has no type, so that nothing which depends on it is judged."""


class _Reader(ast.NodeTransformer):
    """Notes what can never compile, and blanks it out."""

    def __init__(self, function: FunctionType, namespace: dict[str, Any], local: set[str]) -> None:
        self.found: list[Obstacle] = []
        self._file, self._namespace = function.__code__.co_filename, namespace
        self._local = local | shared_parameters(function).keys()
        namespace["_blank"] = intrinsic(_blank)

    def _note(self, node: Any, advice: str) -> Any:
        self.found.append(Obstacle(self._file, node.lineno, advice))
        return placed(ast.parse("_blank()", mode="eval").body, node)

    def visit(self, node: ast.AST) -> Any:
        if type(node) in STATEMENTS:
            self._note(node, STATEMENTS[type(node)])
            inside = node.body if isinstance(node, ast.Try | ast.With) else [placed(ast.Pass(), node)]
            return self.visit(ast.Module(inside, [])).body
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
            value = resolve(node, self._namespace, self._local)
            if value is not UNKNOWN:
                return node if _compiles(value) else self._note(node, _advice_on(ast.unparse(node), value))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            self._note(node, f"it assigns to {ast.unparse(node)}: keep whatever changes in the state")
            return placed(ast.Name("_attribute", ast.Store()), node)
        self.generic_visit(node)
        if isinstance(node, ast.Compare) and isinstance(node.left, ast.NamedExpr):
            self._note(node, "compiled code cannot compare the result of :=, so assign on a line of its own")
        if isinstance(node, ast.SetComp):
            return self._note(node, "compiled code cannot build a set so: build a list")
        if isinstance(node, ast.FormattedValue) and node.format_spec:
            return self._note(
                node, "compiled code cannot format a number: leave out the part after the colon"
            )
        if isinstance(node, ast.Call) and any(item.arg is None for item in node.keywords):
            return self._note(node, "compiled code cannot unpack with **: name each argument")
        return node


def _compiles(value: Any) -> bool:
    if any(value is known for known in _REWRITTEN) or (inspect.isfunction(value) and not _library_of(value)):
        return True
    if isinstance(value, dict | list):
        return is_table(value)
    if value is map or _library_of(value) in BY_LIBRARY:
        return False
    typing = registry.cpu_target.typing_context
    typing.refresh()
    try:
        typing.resolve_value_type(value)
    except (ValueError, *NUMBA_ERRORS):
        return False
    return True


def _library_of(value: Any) -> str:
    """The package that a function, class or object comes from, unless that is the user's or pgtrain."""
    part = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    module = part.__module__ or type(getattr(value, "__self__", None)).__module__
    return module.partition(".")[0].lstrip("_") if is_library(module) else ""


def _advice_on(name: str, value: Any) -> str:
    if (library := _library_of(value)) in BY_LIBRARY:
        title, rewrite = BY_LIBRARY[library]
        return f"{name} is from {title}, which does not compile: {rewrite}"
    if value is map:
        return "map does not compile here: write a generator, as f(x) for x in items"
    if inspect.isclass(value) and not library:
        return f"compiled code cannot make a {name}: make it a NamedTuple, or use plain variables"
    return f"compiled code lacks {name}: {PLAINLY}, or {ONCE}"
