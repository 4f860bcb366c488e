"""Machine arithmetic that stops wherever Python's would give something else, or raise.

Each rule writes the code of one function of numbers. `call` writes Numba's own, which checks nothing.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from pgtrain.compiler.llvm_parts import WORD
from pgtrain.compiler.signals import doubt, visit

REAL = ir.DoubleType()
LARGEST_EXACT = 2**53
"""A float holds every whole number up to this."""
_TOO_LARGE = "an integer outgrows 64 bits: use floats"
_TOO_PRECISE = "a number is not finite, or too large for a float to hold each digit: keep numbers below 9e15"
_BY_ZERO = "it divides by zero: test for that case with an if"
_NOT_FINITE = "a power or a function of math has no finite value: test for that case with an if"


@dataclass
class Operation:
    context: Any
    builder: Any
    values: Any
    call: Callable[[], Any]

    def doubt(self, condition: Any, reason: str) -> None:
        doubt(self.context, self.builder, condition, reason)

    def equals(self, value: Any, number: int) -> Any:
        compare = self.builder.fcmp_ordered if value.type == REAL else self.builder.icmp_signed
        return compare("==", value, value.type(number))

    def as_real(self, value: Any) -> Any:
        if value.type == REAL:
            return value
        return (self.builder.uitofp if value.type.width == 1 else self.builder.sitofp)(value, REAL)

    def require_below(self, real: Any, limit: float, reason: str) -> None:
        size = self.builder.call(self.builder.module.declare_intrinsic("llvm.fabs", [REAL]), [real])
        self.doubt(self.builder.fcmp_unordered(">=", size, REAL(limit)), reason)

    def require_exact(self, value: Any) -> None:
        """The value must be the same number as an integer and as a float."""
        if value.type == REAL:
            self.require_below(value, LARGEST_EXACT, _TOO_PRECISE)
        elif value.type == WORD:
            shifted = self.builder.add(value, WORD(LARGEST_EXACT))
            self.doubt(self.builder.icmp_unsigned(">", shifted, WORD(2 * LARGEST_EXACT)), _TOO_PRECISE)

    @property
    def is_whole(self) -> bool:
        return all(value.type == WORD for value in self.values)


def _without_overflow(instruction: str, operation: Operation) -> Any:
    if not operation.is_whole:
        return operation.call()
    pair = getattr(operation.builder, instruction)(*operation.values)
    operation.doubt(operation.builder.extract_value(pair, 1), _TOO_LARGE)
    return operation.builder.extract_value(pair, 0)


def _add(operation: Operation) -> Any:
    """Python's True + True is 2, and NumPy's is True. Compiled code cannot tell the two kinds apart."""
    truths = sum(hasattr(value, "was_a_truth") for value in operation.values)
    if truths and operation.is_whole:
        both = operation.builder.and_(*(operation.equals(value, 1) for value in operation.values))
        if truths == 2:
            operation.doubt(both, "it adds two truth values, which in NumPy gives True: put int() around one")
        else:  # The other may be a variable that holds a truth value at first, and a count later.
            visit(operation.builder, both)
    return _without_overflow("sadd_with_overflow", operation)


def _invert(operation: Operation) -> Any:
    """Python's ~True is -2, and NumPy's is False."""
    if operation.values[0].type == cgutils.bool_t:
        visit(operation.builder, operation.values[0])
    return operation.call()


def _negate(operation: Operation) -> Any:
    if operation.is_whole:
        operation.doubt(operation.equals(operation.values[0], -(2**63)), _TOO_LARGE)
    return operation.call()


def _divide(operation: Operation) -> Any:
    operation.doubt(operation.equals(operation.values[1], 0), _BY_ZERO)
    for value in operation.values:
        if value.type == WORD:
            operation.require_exact(value)
    return operation.call()


def _divide_with_remainder(operation: Operation) -> Any:
    operation.doubt(operation.equals(operation.values[1], 0), _BY_ZERO)
    if operation.is_whole:
        operation.doubt(operation.equals(operation.values[0], -(2**63)), _TOO_LARGE)
    else:  # The float may stand for an integer that Python holds in full.
        operation.require_exact(operation.values[0])
    return operation.call()


def _power(operation: Operation) -> Any:
    """Numba multiplies repeatedly, which rounds otherwise than C's `pow`."""
    builder = operation.builder
    function = builder.module.declare_intrinsic("llvm.pow", [REAL])
    real = builder.call(function, [*map(operation.as_real, operation.values)])
    if operation.values[0].type == REAL or operation.values[1].type == REAL:
        operation.require_below(real, math.inf, _NOT_FINITE)
        return real
    is_negative = builder.fcmp_ordered("<", operation.as_real(operation.values[1]), REAL(0))
    operation.doubt(is_negative, "it raises an integer to a negative power: write the base as a float")
    operation.require_below(real, 2.0**62, _TOO_LARGE)
    return operation.call()


def _shift(is_left: bool, operation: Operation) -> Any:
    builder, (number, count) = operation.builder, operation.values
    operation.doubt(builder.icmp_unsigned(">", count, count.type(63)), "it shifts by a count outside 0 to 63")
    result = operation.call()
    if is_left:
        operation.doubt(builder.icmp_signed("!=", builder.ashr(result, count), number), _TOO_LARGE)
    return result


def _to_whole(operation: Operation) -> Any:
    if operation.values[0].type == REAL:
        operation.require_exact(operation.values[0])
    return operation.call()


def _round(operation: Operation) -> Any:
    """To some digits, Python rounds the exact value, and NumPy a product. They part only next to a tie."""
    if len(operation.values) == 1:
        return _to_whole(operation)
    builder, (number, digits) = operation.builder, map(operation.as_real, operation.values)
    power, floor = (builder.module.declare_intrinsic(name, [REAL]) for name in ("llvm.pow", "llvm.floor"))
    scaled = builder.fmul(number, builder.call(power, [REAL(10), digits]))
    operation.require_below(digits, 16, _TOO_PRECISE)
    operation.require_below(scaled, 1e12, _TOO_PRECISE)
    past_the_tie = builder.fsub(builder.fsub(scaled, builder.call(floor, [scaled])), REAL(0.5))
    is_near = builder.fcmp_ordered("<", builder.fmul(past_the_tie, past_the_tie), REAL(1e-7))
    operation.doubt(is_near, "it rounds a tie to some digits: use np.round")
    return operation.call()


def _finite(operation: Operation) -> Any:
    """Python raises for a value outside a function's domain, and for an overflow."""
    result = operation.call()
    if result.type == REAL:
        operation.require_below(result, math.inf, _NOT_FINITE)
    return result


_ALIKE: list[tuple[Any, Callable[[Operation], Any]]] = [
    (filter(callable, vars(math).values()), _finite),
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), partial(_without_overflow, "ssub_with_overflow")),
    ((operator.mul, operator.imul), partial(_without_overflow, "smul_with_overflow")),
    ((operator.neg, abs), _negate),
    ((operator.invert,), _invert),
    ((operator.truediv, operator.itruediv), _divide),
    ((operator.floordiv, operator.ifloordiv, operator.mod, operator.imod, divmod), _divide_with_remainder),
    ((operator.pow, operator.ipow, pow, np.power), _power),
    ((operator.lshift, operator.ilshift), partial(_shift, True)),
    ((operator.rshift, operator.irshift), partial(_shift, False)),
    ((int, types.int64, math.floor, math.ceil, math.trunc), _to_whole),
    ((round,), _round),
]
RULES = {function: rule for functions, rule in _ALIKE for function in functions}
