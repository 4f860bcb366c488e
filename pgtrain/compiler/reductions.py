"""Turn `any`, `all`, `sum`, `min`, `max` and the like, over a generator, into a function with a loop."""

import ast
import math
import textwrap
from typing import Any

from pgtrain.compiler.syntax import locals_of, names_in, placed

Loop = tuple[str, str, str]
"""The code before a loop, inside it, where `_item` is at hand, and after it."""
_KEEP_THE_BEST = """
{name} = _item
_score = {score}
if not _found: _found, _best, _best_score = True, _item, _score
elif _score {beats} _best_score: _best, _best_score = _item, _score
"""
REDUCTIONS = any, all, sum, math.prod, min, max, next


def as_function(call: ast.Call, function: Any, local: set[str]) -> ast.FunctionDef | None:
    """It takes the `local` names that the call reads. None if the call is best left as it is."""
    if not (call.args and any(function is known for known in REDUCTIONS)):
        return None
    source, options = call.args[0], {item.arg: item.value for item in call.keywords}
    if len(call.args) == 2 and function in (sum, next):
        options["start" if function is sum else "default"] = call.args[1]
    elif len(call.args) > 1:
        return None
    is_whole = isinstance(source, ast.ListComp) and function not in (any, all)  # Those two would stop early.
    if not (isinstance(source, ast.GeneratorExp) or is_whole):
        if function not in (min, max) or not options:
            return None
        source = ast.parse(f"(_each for _each in {ast.unparse(source)})", mode="eval").body
    assert isinstance(source, ast.GeneratorExp | ast.ListComp)
    before, inside, after = _loop_for(function, options)
    loop = f"_item = {ast.unparse(source.elt)}\n{inside}"
    for part in reversed(source.generators):
        for test in reversed(part.ifs):
            loop = _block(f"if {ast.unparse(test)}", loop)
        loop = _block(f"for {ast.unparse(part.target)} in {ast.unparse(part.iter)}", loop)
    outermost = source.generators[0].iter  # It is evaluated where the call stands, whatever names it shares.
    read = (names_in(call, ast.Load) - locals_of(call)) | (
        names_in(outermost, ast.Load) - locals_of(outermost)
    )
    text = _block(f"def reduction({', '.join(sorted(read & local))})", f"{before}\n{loop}\n{after}")
    tree: ast.FunctionDef = placed(ast.parse(text).body[0], call)
    return tree


def _block(head: str, body: str) -> str:
    return f"{head}:\n{textwrap.indent(body, ' ')}"


def _loop_for(function: Any, options: dict[Any, ast.expr]) -> Loop:
    given = {name: ast.unparse(value) for name, value in options.items()}
    if_empty = (
        f"return {given['default']}" if "default" in given else "raise ValueError('there are no items')"
    )
    simple: dict[Any, Loop] = {
        any: ("", "if _item: return True", "return False"),
        all: ("", "if not _item: return False", "return True"),
        sum: (f"_total = {given.get('start', 0)}", "_total = _total + _item", "return _total"),
        math.prod: (f"_total = {given.get('start', 1)}", "_total = _total * _item", "return _total"),
        next: ("", "return _item", if_empty),
    }
    if function in simple:
        return simple[function]
    key, name, score = options.get("key"), "_item", "_item"
    if isinstance(key, ast.Lambda):
        name, score = key.args.args[0].arg, ast.unparse(key.body)
    elif key is not None:
        score = f"{given['key']}(_item)"
    inside = _KEEP_THE_BEST.format(name=name, score=score, beats="<" if function is min else ">")
    return "_found = False", inside, f"if not _found: {if_empty}\nreturn _best"
