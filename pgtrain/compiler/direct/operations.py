"""Operators and calls. Constants are folded, and Numba types and implements the rest."""

import math
import operator
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.core.typing import fold_arguments
from numba.cpython.builtins import do_minmax

from pgtrain.compiler import signals
from pgtrain.compiler.direct.values import Declined, Emitter, Span, Value, View, is_constant, is_scalar

_FOLDED = {
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.floordiv, operator.mod),
    *(operator.neg, operator.pos, operator.pow, operator.and_, operator.or_, operator.xor, operator.rshift),
    *(operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne, math.log, math.sqrt),
    *(bool, int, float, abs),
}
_signatures: dict[object, Any] = {}


class Operations:
    def __init__(self, emitter: Emitter) -> None:
        self.emitter, self.builder = emitter, emitter.builder
        self._special: dict[object, Any] = {
            len: self._length,
            range: self._range,
            enumerate: self._enumerate,
            min: lambda *items: self._extreme(min, operator.lt, items),
            max: lambda *items: self._extreme(max, operator.gt, items),
            int: self._whole,
            float: lambda item: self.call(
                np.float64 if self.emitter.kind_of(item) == types.boolean else float, [item]
            ),
        }

    def apply(self, function: Any, *arguments: Any) -> Any:
        """A function that is no Python code."""
        if function in _FOLDED and all(map(is_constant, arguments)):
            with suppress(ArithmeticError, TypeError, ValueError):
                if is_constant(result := function(*arguments)) and (
                    type(result) is float or abs(result) < 2**63
                ):
                    return result
        if function in self._special:
            return self._special[function](*arguments)
        if function is print:
            raise Declined("prints")
        return self.call(function, arguments)

    def operate(self, function: Any, *operands: Any) -> Any:
        if function in (operator.is_, operator.is_not) and any(item is None for item in operands):
            if not any(isinstance(getattr(item, "kind", None), types.Optional) for item in operands):
                return function(*operands)
        elif function in (operator.eq, operator.ne) and all(type(item) is str for item in operands):
            return function(*operands)
        elif not all(is_constant(item) or isinstance(item, Value) for item in operands):
            raise Declined(f"uses {function.__name__} on more than numbers")
        elif function is operator.mul and {*map(self.emitter.kind_of, operands)} == {types.boolean}:
            function = operator.and_  # NumPy's product is a truth value again, which a later sum must know.
        return self.apply(function, *operands)

    def truth(self, value: Any) -> Any:
        """A bool, or a run-time one."""
        if value is None or is_constant(value):
            return bool(value)
        if self.emitter.kind_of(value) != types.boolean:
            return self.operate(bool, value)
        self.visit(value.code)
        return value

    def visit(self, condition: Any) -> None:
        if self.emitter.context.enable_boundscheck:
            signals.visit(self.builder, condition)

    def call(self, function: Any, arguments: Sequence[Any], named: dict[str, Any] | None = None) -> Any:
        """Leave a call to Numba. `function` may be a `Value` that is a bound method."""
        emitter, named = self.emitter, named or {}
        kinds = tuple(map(emitter.kind_of, arguments))
        keywords = {name: emitter.kind_of(value) for name, value in named.items()}
        key = function.kind if isinstance(function, Value) else function, kinds, *keywords.items()
        if key not in _signatures:
            callee = (
                function.kind if isinstance(function, Value) else emitter.typing.resolve_value_type(function)
            )
            _signatures[key] = callee, emitter.typing.resolve_function_type(callee, kinds, keywords)
        callee, signature = _signatures[key]
        if signature is None or emitter.is_counted(signature.return_type):
            raise Declined(f"calls {callee} on {kinds}")
        codes = self._in_order(signature, arguments, named)
        owner = [function.code] if signature.recvr else []
        code = emitter.context.get_function(callee, signature)(self.builder, owner + codes)
        return emitter.value_of(signature.return_type, code)

    def _in_order(self, signature: Any, arguments: Sequence[Any], named: dict[str, Any]) -> list[Any]:
        code_of, kinds = self.emitter.code_of, signature.args
        if signature.pysig is None:
            if named:
                raise Declined("names the arguments of a built-in function")
            return [code_of(*pair) for pair in zip(arguments, kinds, strict=True)]
        return list(
            fold_arguments(
                signature.pysig,
                arguments,
                named,
                lambda place, _, value: code_of(value, kinds[place]),
                lambda place, _, default: self.emitter.context.get_constant_generic(
                    self.builder, kinds[place], default
                ),
                lambda place, _, rest: cgutils.make_anonymous_struct(
                    self.builder, [*map(code_of, rest, kinds[place])]
                ),
            )
        )

    def _length(self, items: Any) -> Any:
        if isinstance(items, View):
            return items.shape[0]
        return len(items) if type(items) is tuple else self.call(len, [items])

    def index(self, value: Any) -> Any:
        """A whole number as an int, or as a run-time int64."""
        kind = self.emitter.kind_of(value)
        if not isinstance(kind, types.Integer) or kind == types.uint64:
            raise Declined(f"counts with a {kind}")
        return value if kind == types.int64 else Value(types.int64, self.emitter.code_of(value, types.int64))

    def _range(self, *arguments: Any) -> Span:
        given = [*map(self.index, arguments)]
        start, stop, step = [0, *given, 1] if len(given) == 1 else given if len(given) == 3 else [*given, 1]
        if not (is_constant(step) and step):
            raise Declined("has a range whose step is not constant")
        return Span(start, stop, step)

    def _enumerate(self, items: Any) -> Span:
        if not isinstance(items, View):
            raise Declined("enumerates more than an array")
        return Span(0, items.shape[0], items=items, numbered=True)

    def _extreme(self, function: Any, beats: Any, items: Sequence[Any]) -> Any:
        if len(items) < 2 or not all(map(is_scalar, items)):
            return self.call(function, items)
        if all(type(item) is int for item in items):
            return function(items)
        kinds, codes = [*map(self.emitter.kind_of, items)], [*map(self.emitter.code_of, items)]
        code = do_minmax(self.emitter.context, self.builder, kinds, codes, beats)
        return Value(self.emitter.typing.unify_types(*kinds), code)

    def _whole(self, *arguments: Any) -> Any:
        if len(arguments) != 1 or not is_scalar(arguments[0]):
            return self.call(int, arguments)
        is_whole = self.emitter.kind_of(arguments[0]) == types.int64
        return arguments[0] if is_whole else self.call(np.int64, arguments)
