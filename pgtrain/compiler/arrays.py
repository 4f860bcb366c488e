"""Copy and fill arrays in loops, since slice assignment compiles many times slower."""

from pgtrain.compiler.marks import compiled_as
from pgtrain.env import Array


def _copy_one_by_one(target: Array, source: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@compiled_as(_copy_one_by_one)
def copy_into(target: Array, source: Array) -> None:
    target[:] = source[: len(target)]


def _copy_each_between(target: Array, places: Array, source: Array, origins: Array) -> None:
    for index in range(len(places)):
        target[places[index]] = source[origins[index]]


@compiled_as(_copy_each_between)
def copy_between(target: Array, places: Array, source: Array, origins: Array) -> None:
    target[places] = source[origins]


def copy_rows(target: Array, source: Array) -> None:
    for row in range(len(target)):
        copy_into(target[row], source[row])


def fill(target: Array, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


def copy_array(target: Array, source: Array) -> None:
    if target.ndim == 1:
        copy_into(target, source)
    else:
        copy_rows(target, source)
