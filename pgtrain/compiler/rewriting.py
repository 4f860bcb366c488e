"""Rewrite a user's function, as people type it, into one that Numba compiles and that allocates little.

    any(x > 0 for x in state)      a loop in a function of its own: see `reductions.py`
    a + b, np.minimum(a, b)        calls into `vectors.py`, which take lists and tuples as NumPy does
    state[:] = *state[1:], a       likewise
    State(*state)                  State(state[0], state[1])
    return {"order": x}            in a rule, `observe` or KPIs, a named tuple that stands for the dict
    MOVES[action]                  a field of `self`, where MOVES is a global dict or object

Plain Python always runs the original, and `guard.py` compares the two.
"""

import ast
import builtins
import collections
import inspect
import operator
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from pgtrain.compiler import built_ins, reductions, vectors
from pgtrain.compiler.fields import shared_parameters
from pgtrain.compiler.marks import GIVING_PARTS
from pgtrain.compiler.preparing import require_value, with_variables_checked, without_handlers
from pgtrain.compiler.room import kept, new_room
from pgtrain.compiler.sources import is_table
from pgtrain.compiler.syntax import UNKNOWN, locals_of, placed, resolve, tree_of

ROOM, GIVES_PARTS = "_room", "_gives_parts"
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow, ast.USub: operator.neg,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor, ast.Invert: operator.invert,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
TAKE_SHAPES = {"zeros", "ones", "empty", "full", "reshape", "tile", "broadcast_to", "transpose", "resize"}
"""Functions of NumPy for which a tuple is no array."""
JOINING = {(np.array, 1), (np.append, 2), (np.concatenate, 1), (np.hstack, 1)}
DRAWS_FROM_LISTS = {"choice", "permutation", "multinomial", "dirichlet"}
DTYPES = {"int": np.int64, "float": np.float64, "bool": np.bool_}
BUILT_INS = {"any": built_ins.any_of, "all": built_ins.all_of}
OF_ONE = {
    reversed: built_ins.reverse,
    float: built_ins.to_float,
    int: built_ins.to_whole,
    sum: built_ins.total,
}


def rewritten(function: FunctionType, fully: bool = True) -> FunctionType:
    """The rewritten function, or the function itself if its source cannot be had.

    Unless it is rewritten `fully`, it has only the changes of `preparing.py`.
    """
    if (tree := tree_of(function.__code__)) is None:
        return function
    tree = with_variables_checked(without_handlers(tree))
    return from_tree(
        function, tree, namespace_of(function), fully and not inspect.isgeneratorfunction(function)
    )


def namespace_of(function: FunctionType) -> dict[str, Any]:
    ours = BUILT_INS | {"_require_value": require_value, GIVES_PARTS: GIVING_PARTS.get(function.__code__)}
    return ours | function.__globals__ | inspect.getclosurevars(function).nonlocals  # type: ignore[operator]


def from_tree(
    function: FunctionType, tree: ast.FunctionDef, namespace: dict[str, Any], fully: bool = True
) -> FunctionType:
    tree = _ReadFromSelf(shared_parameters(function), locals_of(tree)).visit(tree)
    result = (_define if fully else _executed)(tree, namespace, function.__code__.co_filename)
    result.__defaults__, result.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
    result.__qualname__ = function.__qualname__
    return result


def _define(tree: ast.FunctionDef, namespace: dict[str, Any], filename: str) -> FunctionType:
    rewriter = _Rewriter(namespace, locals_of(tree), filename)
    room = ast.Assign([ast.Name(ROOM, ast.Store())], ast.Call(rewriter.name(new_room), [], []))
    tree.body = [placed(room, tree), *rewriter.visit(ast.Module(tree.body, [])).body]
    return _executed(tree, namespace, filename)


def _executed(tree: ast.FunctionDef, namespace: dict[str, Any], filename: str) -> FunctionType:
    defined: dict[str, FunctionType] = {}
    exec(compile(ast.fix_missing_locations(ast.Module([tree], [])), filename, "exec"), namespace, defined)
    return defined[tree.name]


def _is_constant(node: ast.AST) -> bool:
    """Numba folds these, and prunes the branches that they rule out."""
    is_rank = isinstance(node, ast.Attribute) and node.attr == "ndim"
    return is_rank or not any(isinstance(part, ast.Name) for part in ast.walk(node))


def _as_tuple(node: ast.expr) -> ast.expr:
    """A list that is used up at once needs no heap."""
    if isinstance(node, ast.List) and node.elts and not any(isinstance(item, ast.List) for item in node.elts):
        return ast.copy_location(ast.Tuple(node.elts, ast.Load()), node)
    return node


class _ReadFromSelf(ast.NodeTransformer):
    def __init__(self, fields: dict[str, str], local: set[str]) -> None:
        self._fields = {name: field for name, field in fields.items() if name not in local}

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id not in self._fields:
            return node
        return placed(ast.Attribute(ast.Name("self", ast.Load()), self._fields[node.id], ast.Load()), node)


class _Rewriter(ast.NodeTransformer):
    def __init__(self, namespace: dict[str, Any], local: set[str], filename: str) -> None:
        self._namespace, self._local, self._filename = namespace, local, filename
        self._gives_parts = namespace.get(GIVES_PARTS, False)

    def name(self, value: Any) -> ast.expr:
        self._namespace[name := f"_rewritten_{len(self._namespace)}"] = value
        return ast.Name(name, ast.Load())

    def _call(self, function: Any, place: ast.AST, *arguments: ast.expr) -> ast.expr:
        call = ast.Call(self.name(function), [ast.Name(ROOM, ast.Load()), *arguments], [])
        return ast.copy_location(call, place)

    def _resolve(self, node: ast.AST) -> Any:
        found = resolve(node, self._namespace, self._local)
        return next((getattr(builtins, name) for name, ours in BUILT_INS.items() if found is ours), found)

    def visit_Lambda(self, node: ast.AST) -> ast.AST:
        """A function inside could outlive the room, so it stays as it is."""
        return node

    visit_FunctionDef = visit_Raise = visit_Lambda

    def visit_Return(self, node: ast.Return) -> ast.AST:
        node.value = node.value and self._call(kept, node, self.visit(node.value))
        return node

    def visit_Dict(self, node: ast.Dict) -> ast.AST:
        self.generic_visit(node)
        return self._as_a_record(node, [getattr(key, "value", None) for key in node.keys], node.values)

    def _as_a_record(self, node: ast.expr, keys: list[Any], values: list[ast.expr]) -> ast.expr:
        """Numba's dicts hold only values of one type."""
        if not (self._gives_parts and keys and all(type(key) is str for key in keys)):
            return node
        items = dict(sorted(zip(keys, values, strict=True), key=lambda pair: pair[0]))
        values = [*map(_as_tuple, items.values())]
        if self._gives_parts == "parts":
            values = [self._call(vectors.as_array, node, value) for value in values]
        return ast.copy_location(ast.Call(self.name(_record_for(tuple(items))), values, []), node)

    def _operator(self, node: ast.expr, kind: ast.AST, *operands: ast.expr) -> ast.AST:
        has_text = any(isinstance(item, ast.Constant) and isinstance(item.value, str) for item in operands)
        if isinstance(kind, ast.MatMult):
            return self._call(vectors.dot, node, self.name(operator.matmul), *operands)
        if type(kind) not in OPERATORS or has_text or all(map(_is_constant, operands)):
            return node
        return self._call(vectors.operate, node, self.name(OPERATORS[type(kind)]), *operands)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return self._operator(node, node.op, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return self._operator(node, node.op, node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In | ast.NotIn) and not _is_constant(node.left):
            found = self._call(built_ins.is_in, node, node.left, _as_tuple(node.comparators[0]))
            return found if isinstance(node.ops[0], ast.In) else ast.UnaryOp(ast.Not(), found)
        return self._operator(node, node.ops[0], node.left, *node.comparators) if len(node.ops) == 1 else node

    def visit_List(self, node: ast.List | ast.Tuple) -> ast.AST:
        self.generic_visit(node)
        if not (isinstance(node.ctx, ast.Load) and any(isinstance(item, ast.Starred) for item in node.elts)):
            return node
        parts = [item.value if isinstance(item, ast.Starred) else item for item in node.elts]
        return self._call(built_ins.unpacked, node, *parts)

    visit_Tuple = visit_List

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        table, key = self._resolve(node.value), getattr(node.slice, "value", UNKNOWN)
        if type(table) is dict and is_table(table) and isinstance(node.ctx, ast.Load) and key in table:
            return ast.copy_location(self.name(table[key]), node)
        self.generic_visit(node)
        if table is np.r_ and isinstance(node.slice, ast.Tuple):
            return self._call(vectors.concatenate, node, self.name(np.hstack), node.slice)
        if isinstance(node.slice, ast.List):
            node.slice = self._call(vectors.as_array, node, _as_tuple(node.slice))
        is_read_slice = isinstance(node.slice, ast.Slice) and isinstance(node.ctx, ast.Load)
        return self._call(vectors.sliced, node, node) if is_read_slice else node

    def _index(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Slice):
            ends = [end or ast.Constant(None) for end in (node.lower, node.upper)]
            return ast.Call(self.name(slice), [*ends, *filter(None, [node.step])], [])
        return ast.Tuple([*map(self._index, node.elts)], ast.Load()) if isinstance(node, ast.Tuple) else node

    def visit_Assign(self, node: ast.Assign) -> Any:
        target, *others = node.targets
        if not others and any(isinstance(item, ast.Starred) for item in getattr(target, "elts", ())):
            return [self.visit(placed(line, node)) for line in _one_by_one(target.elts, node.value)]  # type: ignore[attr-defined]
        self.generic_visit(node)
        if (
            others
            or not isinstance(target, ast.Subscript)
            or isinstance(getattr(target.slice, "value", 0), str)
        ):
            return node
        value = _as_tuple(node.value) if isinstance(target.slice, ast.Slice | ast.Tuple) else node.value
        stored = self._call(vectors.store, node, value, target.value, self._index(target.slice))
        return ast.copy_location(ast.Expr(stored), node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.value, ast.Constant):
            target = (
                ast.Name(node.target.id, ast.Load())
                if isinstance(node.target, ast.Name)
                else ast.Constant(None)
            )
            node.value = self._call(vectors.operand, node, target, node.value)
        return node

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> Any:
        return self.visit(ast.copy_location(ast.ListComp(node.elt, node.generators), node))

    def visit_Call(self, node: ast.Call) -> Any:
        function = self._resolve(node.func)
        if loop := reductions.as_function(node, function, self._local):
            taken: list[ast.expr] = [ast.Name(item.arg, ast.Load()) for item in loop.args.args]
            return placed(
                ast.Call(self.name(_define(loop, self._namespace, self._filename)), taken, []), node
            )
        self.generic_visit(node)
        if function is dict and not node.args:
            return self._as_a_record(
                node, [item.arg for item in node.keywords], [item.value for item in node.keywords]
            )
        if function is UNKNOWN and isinstance(node.func, ast.Attribute):
            return self._method(node, node.func.value, node.func.attr)
        if any(isinstance(item, ast.Starred) for item in node.args):
            is_record = hasattr(function, "_fields") and len(node.args) == 1
            return self._record(node, function, node.args[0].value) if is_record else node  # type: ignore[attr-defined]
        if any(function is known for known in OF_ONE) and len(node.args) == 1 and not node.keywords:
            return self._call(
                OF_ONE[function], node, _as_tuple(node.args[0]) if function is sum else node.args[0]
            )
        if function is isinstance and node.args:
            node.args[0] = self._call(built_ins.with_its_class, node, node.args[0])
        if function is zip:
            is_strict = any(getattr(item.value, "value", True) for item in node.keywords)
            node.keywords = []
            if is_strict:
                return self._call(built_ins.zip_strictly, node, *node.args)
        is_numpys = callable(function) and getattr(np, getattr(function, "__name__", ""), None) is function
        return self._numpy(self._with_dtypes(node), function) if is_numpys else node

    def _method(self, node: ast.Call, owner: ast.expr, method: str) -> ast.AST:
        if method == "_replace" and not node.args:
            names = collections.namedtuple("Changed", [item.arg for item in node.keywords])  # type: ignore[misc]
            values = ast.Tuple([item.value for item in node.keywords], ast.Load())
            return self._call(built_ins.replaced, node, owner, self.name(names), values)
        if method == "_make" and len(node.args) == 1 and hasattr(self._resolve(owner), "_fields"):
            return self._record(node, self._resolve(owner), node.args[0])
        if method == "tolist":
            return self._call(built_ins.to_list, node, owner)
        if method in DRAWS_FROM_LISTS:
            node.args = [*map(_as_tuple, node.args)]
            for keyword in node.keywords:
                keyword.value = _as_tuple(keyword.value)
        return self._with_dtypes(node) if method == "astype" else node

    def _with_dtypes(self, node: ast.Call) -> ast.Call:
        def dtype(item: ast.expr) -> ast.expr:
            is_type = isinstance(item, ast.Name) and item.id in DTYPES.keys() - self._local
            return self.name(DTYPES[ast.unparse(item)]) if is_type else item

        node.args = [*map(dtype, node.args)]
        for keyword in node.keywords:
            keyword.value = dtype(keyword.value)
        return node

    def _record(self, node: ast.Call, record: Any, items: ast.expr) -> ast.AST:
        """A named tuple, made from a vector."""
        held, count = f"_items_{len(self._namespace)}", len(record._fields)
        sources = [ast.NamedExpr(ast.Name(held, ast.Store()), items), *[ast.Name(held, ast.Load())] * count]
        fields = [ast.Subscript(sources[index], ast.Constant(index), ast.Load()) for index in range(count)]
        return ast.copy_location(ast.Call(self.name(record), list(fields), []), node)

    def _numpy(self, node: ast.Call, function: Any) -> ast.expr:
        if function.__name__ in TAKE_SHAPES or isinstance(function, type):
            return node
        if isinstance(function, np.ufunc) and [item.arg for item in node.keywords] == ["out"]:
            node.args.append(node.keywords.pop().value)
        dtypes = [*node.args[1:], *(item.value for item in node.keywords if item.arg == "dtype")]
        if function is np.array and dtypes and len(node.args) + len(node.keywords) == 2:
            array = self._numpy(ast.copy_location(ast.Call(node.func, node.args[:1], []), node), function)
            return ast.copy_location(ast.Call(ast.Attribute(array, "astype", ast.Load()), dtypes, []), node)
        given, count = [*map(_as_tuple, node.args)], -1 if node.keywords else len(node.args)
        if isinstance(function, np.ufunc) and (function.nin, function.nout, function.signature) == (
            count,
            1,
            None,
        ):
            return self._call(vectors.apply, node, node.func, *given)
        if function in (np.where, np.clip) and count == 3:
            ours = self.name(getattr(built_ins, function.__name__))
            return self._call(built_ins.or_else, node, node.func, ours, *given)
        if function in (np.concatenate, np.hstack) and isinstance(node.args[0], ast.List | ast.Tuple):
            given[0] = ast.Tuple([*map(_as_tuple, node.args[0].elts)], ast.Load())
        if (function, count) in JOINING or (function, count) == (np.dot, 2):
            return self._call(
                vectors.dot if function is np.dot else vectors.concatenate, node, node.func, *given
            )
        node.args = [
            item if isinstance(item, ast.Constant) else self._call(vectors.as_array, node, item)
            for item in given
        ]
        return node


@cache
def _record_for(keys: tuple[str, ...]) -> type:
    record = collections.namedtuple("Record", keys, rename=True)  # type: ignore[misc]
    record.dict_keys = keys  # type: ignore[attr-defined]
    return record


def _one_by_one(targets: list[ast.expr], value: ast.expr) -> list[ast.stmt]:
    """`first, *rest = value`, as an assignment to each."""
    star = next(place for place, item in enumerate(targets) if isinstance(item, ast.Starred))
    indices = [*range(star), f"{star}:{star + 1 - len(targets) or ''}", *range(star + 1 - len(targets), 0)]
    lines = [
        f"{ast.unparse(item).lstrip('*')} = _all[{at}]" for item, at in zip(targets, indices, strict=True)
    ]
    return ast.parse("\n".join([f"_all = [*{ast.unparse(value)}]", *lines])).body
