"""Functions whose compiled form depends on the types of their arguments."""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.extending import overload

from pgtrain.compiler.room import in_room, native
from pgtrain.compiler.sources import helper

Chooser = Callable[..., Callable[..., Any]]


def by_type(choose: Chooser) -> Any:
    """A compiled function of (room, *arguments) that calls what `choose` gives for their types."""

    def plan(typing: Any, *kinds: Any) -> Any:
        function = choose(*kinds)
        return native(typing, function if isinstance(function, type) else helper(function), kinds)

    plan.__name__ = choose.__name__
    return in_room(plan)


@by_type
def _if_none(tested: Any, then: Any, otherwise: Any) -> Any:
    return (lambda _, then, otherwise: then) if tested == types.none else lambda _, then, otherwise: otherwise


def if_none(tested: Any, then: Any, otherwise: Any) -> Any:
    return _if_none(None, tested, then, otherwise)


@by_type
def _write_totals(record: Any, places: Any, vector: Any) -> Any:
    lines = []
    for at, kind in enumerate(record):
        is_pair = isinstance(kind, types.BaseTuple)
        for side, part in enumerate(kind if is_pair else [kind]):
            item = f"record[{at}]" + f"[{side}]" * is_pair + ".sum()" * isinstance(part, types.Array)
            lines.append(f"    vector[places[{at}] + {side}] = {item}\n")
    exec(f"def write(record, places, vector):\n{''.join(lines)}", defined := {"__name__": __name__})
    return defined["write"]


def write_totals(record: Any, places: Any, vector: Any) -> None:
    """Each item of a named tuple goes to its place, and the second of a pair to the next."""
    _write_totals(None, record, places, vector)


def operators_of(kind: type, functions: dict[Any, tuple[Any, Any]]) -> None:
    """Make a named tuple class a number in compiled code. An operator has a function for each side."""
    kind.is_number = True  # type: ignore[attr-defined]

    def is_one(item: Any) -> bool:
        return getattr(item, "instance_class", None) is kind

    def register(name: Any, left: Any, right: Any) -> None:
        def unary(one: Any) -> Any:
            function = helper(left)
            return (lambda one: function(one)) if is_one(one) else None

        def binary(one: Any, other: Any) -> Any:
            if is_one(one) == is_one(other) or not (is_one(one) or right):
                return None
            function = helper(left if is_one(one) else right)
            if is_one(one):
                return lambda one, other: function(one, other)
            return lambda one, other: function(other, one)

        typed = unary if left.__code__.co_argcount == 1 else binary
        overload(name, strict=False, jit_options={"forceinline": True})(typed)

    for name, (left, right) in functions.items():
        register(name, left, right)
