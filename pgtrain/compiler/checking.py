"""The context in which a user's code is compiled. Both translators get every function and cast from it.

It checks indices and arithmetic, fuses nothing, and counts the first visits of each branch. What it cannot
check, it refuses to compile.
"""

import copy
import operator
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cpu, errors, types

from pgtrain.compiler import ordering
from pgtrain.compiler.arithmetic import RULES, Operation
from pgtrain.compiler.errors import UNFAITHFUL
from pgtrain.compiler.llvm_parts import WORD
from pgtrain.compiler.signals import doubt, visit

_WIDE = types.int64, types.float64
_WIDTHS = {types.boolean: 0, types.int64: 1, types.float64: 2}
_HANDING_ON = {
    *(
        operator.getitem,
        "static_getitem",
        "getiter",
        "iternext",
        "array.astype",
        (types.Array, "astype"),
        len,
        int,
        float,
        *_WIDE,
    ),
    *(types.float32, "kept", "sliced", "store", "to_float", "to_whole"),
}
"""What does no arithmetic in the type of its arguments. The names are methods, or functions of `room.py`."""
_OPERATORS = {
    getattr(operator, name) for name in ("add", "iadd", "mul", "imul", "eq", "ne", "lt", "le", "gt", "ge")
}
_INDEXING = {operator.getitem, operator.setitem, "static_getitem", "static_setitem"}
_IN_ORDER = {"getiter", "set.pop", list, enumerate, zip}
_SUMS = {np.sum, "array.sum", (types.Array, "sum")}
_MEANS = {np.mean, "array.mean", (types.Array, "mean")}
_ORDERS = {np.argsort, "array.argsort"}
CLASS_OF_A_NUMBER = "compiled code does not keep the class of a number: compare its value, with =="
_subroutines: dict[Any, Any] = {}


class CheckedContext(cpu.CPUContext):  # type: ignore[misc]
    source: CodeType

    def get_function(self, function: Any, signature: Any, _firstcall: bool = True) -> Any:
        key, kinds = _key_of(function), signature.as_function().args
        _refuse_if_unfaithful(function, key, kinds)
        # Numba's own functions are left alone, apart from a list's, which convert what is put into it.
        is_of_a_list = isinstance(next(iter(kinds), None), types.List)
        is_ours = hasattr(getattr(function, "typing_key", None), "plan")
        own = cpu.CPUContext.get_function(
            self if is_ours or is_of_a_list else unchecked(self), function, signature, _firstcall
        )
        are_numbers = all(
            isinstance(kind, types.Integer | types.Float | types.Boolean) for kind in signature.args
        )

        def write(builder: Any, values: Any, loc: Any = None) -> Any:
            if key in RULES and are_numbers:
                if not all(isinstance(value, ir.Value) for value in values):
                    raise NotImplementedError  # Numba then gives up its short cut for a constant power.
                if signature.args[:1] == (types.uint64,):
                    doubt(
                        self, builder, builder.icmp_signed("<", values[0], WORD(0)), "an integer is too large"
                    )
                return RULES[key](Operation(self, builder, values, lambda: own(builder, values, loc)))
            if key in _SUMS | _MEANS and ordering.is_one_run(kinds[0]) and all(map(_is_left_out, kinds[1:])):
                total, count = ordering.numpys_sum(self, builder, kinds[0], values[0])
                return total if key in _SUMS else builder.fdiv(total, builder.sitofp(count, total.type))
            result = own(builder, values, loc)
            if key in _ORDERS and "mergesort" not in str(kinds) and "stable" not in str(kinds):
                has_ties = types.boolean(kinds[0], signature.return_type)
                tied = unchecked(self).compile_internal(
                    builder, ordering.has_ties, has_ties, [values[0], result]
                )
                doubt(
                    self,
                    builder,
                    tied,
                    'argsort meets a tie, whose order is not fixed: give kind="mergesort"',
                )
            if key is bool:  # Numba calls it before each branch.
                visit(builder, result)
            elif key == "iternext":
                visit(builder, builder.extract_value(result, 1))
            return result

        return write

    def cast(self, builder: Any, value: Any, old: Any, new: Any) -> Any:
        """Python converts nothing by itself, so the number must stay the same."""
        if old == new or not all(isinstance(kind, types.Number | types.Boolean) for kind in (old, new)):
            return super().cast(builder, value, old, new)
        _refuse_narrow([old])
        plain = unchecked(self)
        result = stored(self, builder, value, old, new)
        if isinstance(old, types.Boolean):
            result.was_a_truth = True
        elif old == types.int64 and new == types.float64:
            Operation(self, builder, [value], list).require_exact(value)
        elif old in _WIDE:
            back = plain.cast(builder, result, new, old)
            compare = builder.fcmp_unordered if old == types.float64 else builder.icmp_signed
            reason = "a list meets a kind of number that it does not hold: begin it with floats, as [0.0]"
            doubt(self, builder, compare("!=", back, value), reason)
        return result


def checked(context: Any, source: CodeType) -> Any:
    """A copy of one of Numba's contexts, for compiling this code."""
    result = context.subtarget(enable_boundscheck=True, fastmath=False, cached_internal_func=_subroutines)
    result.__class__, result.source = CheckedContext, source
    return result


def unchecked(context: Any) -> Any:
    """A copy whose arithmetic is the machine's. It still checks indices."""
    result = copy.copy(context)
    result.__class__ = cpu.CPUContext
    return result


def stored(context: Any, builder: Any, value: Any, old: Any, new: Any) -> Any:
    """A number as an array of another type takes it. NumPy drops a fraction there, and so does this."""
    if old == new:
        return value
    if isinstance(context, CheckedContext):
        _refuse_narrow([new])
        if old == types.float64 and isinstance(new, types.Integer):
            Operation(context, builder, [value], list).require_exact(value)
    return unchecked(context).cast(builder, value, old, new)


def refuse(advice: str) -> None:
    raise errors.TypingError(f"{UNFAITHFUL}{advice}\n")


def _key_of(function: Any) -> Any:
    if isinstance(function, types.NumberClass):
        return function.instance_type
    key = getattr(function, "typing_key", function)
    return getattr(key, "plan", key)


def _is_left_out(kind: Any) -> bool:
    return isinstance(kind, types.Omitted | types.NoneType)


def _parts(kind: Any) -> Iterator[Any]:
    yield kind
    inner = [getattr(kind, name, None) for name in ("dtype", "type", "instance_type")]
    for part in kind if isinstance(kind, types.BaseTuple) else inner:
        if isinstance(part, types.Type) and not isinstance(kind, types.RangeType):
            yield from _parts(part)


def _refuse_narrow(kinds: Any) -> None:
    """NumPy keeps such a type through arithmetic, where Numba widens it."""
    for part in (part for kind in kinds for part in _parts(kind)):
        if isinstance(part, types.Integer | types.Float) and types.unliteral(part) not in _WIDE:
            refuse(f"arithmetic on {part} differs once compiled: use int() or float(), or a 64-bit array")


def _refuse_if_unfaithful(function: Any, key: Any, kinds: Any) -> None:
    is_python = isinstance(function, types.Dispatcher) or hasattr(function, "source")
    if not (is_python or key in _HANDING_ON):
        _refuse_narrow([key, *kinds] if isinstance(key, types.Number) else kinds)
    arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
    if key in _OPERATORS and arrays and not any(kind.aligned for kind in arrays):
        refuse("compiled code cannot repeat, extend or compare such a list: use an array")
    numbers = [kind for kind in kinds if isinstance(kind, types.Number | types.Boolean)]
    if key in (operator.is_, operator.is_not) and len(numbers) == 2:
        refuse(CLASS_OF_A_NUMBER)
    if kinds and isinstance(kinds[0], types.DictType):
        for given, held in zip(kinds[1:], (kinds[0].key_type, kinds[0].value_type), strict=False):
            if _WIDTHS.get(types.unliteral(given), 0) > _WIDTHS.get(types.unliteral(held), 2):
                refuse("a dict meets a kind of number that it does not hold: begin it with floats")
    if key in _INDEXING and isinstance(kinds[0], types.NumpyFlatType):
        refuse("compiled code cannot check an index into .flat: use ravel()")
    if key in _IN_ORDER and any(isinstance(kind, types.Set) for kind in kinds):
        refuse("a set has another order once compiled: use a list, or sorted()")
