"""A uniform number that is never drawn. It is narrowed down by each question that a model asks of it.

`rng.random() < p` then has two outcomes, and `int(6 * rng.random())` has six. Such a number may be shifted
and scaled. It stands for offset + scale · U, where its `source` knows the interval that U must lie in so far.
"""

import inspect
import math
import operator
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from pgtrain.compiler.marks import compiled_as
from pgtrain.exact.model import OutOfReach

_HOME = str(Path(__file__).parent.parent)


class UsedAsANumber(OutOfReach):
    """Its argument is the file and line of the draw."""


class _Compiled(NamedTuple):
    source: Any
    number: int
    offset: float
    scale: float


class Uniform:
    def __init__(
        self, source: Any, number: int, offset: float, scale: float, origin: tuple[str, int]
    ) -> None:
        self.source, self.number, self.offset, self.scale, self.origin = source, number, offset, scale, origin

    def __float__(self, *_: Any) -> NoReturn:
        file, line = self.origin
        raise UsedAsANumber(f"{Path(file).name}, line {line}")

    __pow__ = __rpow__ = __rtruediv__ = __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __float__

    def __getattr__(self, name: str) -> Any:
        """NumPy looks for a method, such as `log`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return self.__float__

    def __round__(self, digits: int | None = None) -> Any:
        return self.__float__() if digits is not None else _rounded(self)


@compiled_as(lambda source, number: _Compiled(source, number, 0.0, 1.0))
def new_uniform(source: Any, number: int) -> Any:
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_HOME):
        frame = frame.f_back
    return Uniform(source, number, 0.0, 1.0, (frame.f_code.co_filename, frame.f_lineno))


@compiled_as(lambda u, offset, scale: _Compiled(u.source, u.number, offset, scale))
def _moved(u: Any, offset: float, scale: float) -> Any:
    return Uniform(u.source, u.number, offset, scale, u.origin)


def _plus(u: Any, number: float) -> Any:
    return _moved(u, u.offset + number, u.scale)


def _minus(u: Any, number: float) -> Any:
    return _moved(u, u.offset - number, u.scale)


def _taken_from(u: Any, number: float) -> Any:
    return _moved(u, number - u.offset, -u.scale)


def _times(u: Any, number: float) -> Any:
    return _moved(u, u.offset * number, u.scale * number)


def _over(u: Any, number: float) -> Any:
    return _times(u, 1.0 / number)


def _negated(u: Any) -> Any:
    return _times(u, -1.0)


def _below(u: Any, number: float) -> Any:
    if u.scale == 0.0:
        return u.offset < number
    return u.source.is_below(u.number, (number - u.offset) / u.scale) == (u.scale > 0.0)


def _above(u: Any, number: float) -> Any:
    return _below(_negated(u), -1.0 * number)


def _at_least(u: Any, number: float) -> Any:
    return not _below(u, number)


def _at_most(u: Any, number: float) -> Any:
    return not _above(u, number)


def _floor(u: Any) -> Any:
    return math.floor(u.offset) if u.scale == 0.0 else u.source.floor_of(u.number, u.offset, u.scale)


def _ceiling(u: Any) -> Any:
    return -_floor(_negated(u))


def _truncated(u: Any) -> Any:
    return _ceiling(u) if _below(u, 0.0) else _floor(u)


def _rounded(u: Any) -> Any:
    return _floor(_plus(u, 0.5))


def _absolute(u: Any) -> Any:
    return _negated(u) if _below(u, 0.0) else u


_ARITHMETIC = {
    "add": (_plus, _plus),
    "sub": (_minus, _taken_from),
    "mul": (_times, _times),
    "truediv": (_over, None),
}
_COMPARISONS = {
    "lt": (_below, _above),
    "gt": (_above, _below),
    "le": (_at_most, _at_least),
    "ge": (_at_least, _at_most),
}
_FUNCTIONS: dict[str, tuple[Any, Any]] = {
    "neg": (operator.neg, _negated),
    "abs": (abs, _absolute),
    "int": (int, _truncated),
    "floor": (math.floor, _floor),
    "ceil": (math.ceil, _ceiling),
}


def _rank(u: Any, edges: Any) -> Any:
    """`np.searchsorted(edges, u)`."""
    count = 0
    while count < len(edges) and _above(u, edges[count]):
        count += 1
    return count


def _method(function: Callable[[Any, float], Any]) -> Any:
    def method(u: Any, other: Any) -> Any:
        if other is u and function in (_below, _above):  # As in NumPy's `searchsorted`.
            return False
        return NotImplemented if hasattr(other, "__len__") else function(u, float(other))

    return method


def _define_operators() -> dict[Any, tuple[Any, Any]]:
    """The same functions serve Python and compiled code, for which they are returned."""
    compiled: dict[Any, tuple[Any, Any]] = {round: (_rounded, None), np.searchsorted: (_rank, _rank)}
    for name, (left, right) in (_ARITHMETIC | _COMPARISONS).items():
        compiled[getattr(operator, name)] = left, right
        setattr(Uniform, f"__{name}__", _method(left))
        if name in _ARITHMETIC:
            compiled[getattr(operator, f"i{name}")] = left, right
            if right:
                setattr(Uniform, f"__r{name}__", _method(right))
    for name, (built_in, function) in _FUNCTIONS.items():
        compiled[built_in] = function, None
        setattr(Uniform, f"__{name}__", function)
    return compiled


_OPERATORS = _define_operators()


@cache
def define_compiled_operators() -> None:
    from pgtrain.compiler.generic import operators_of

    operators_of(_Compiled, _OPERATORS)
