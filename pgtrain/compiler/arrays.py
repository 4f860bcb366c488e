"""Copy and fill arrays in loops, since slice assignment compiles many times slower."""

from pgtrain.compiler.sources import compiled_as
from pgtrain.env import Array


def _copy_one_by_one(target: Array, source: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@compiled_as(_copy_one_by_one)
def copy_into(target: Array, source: Array) -> None:
    target[:] = source[: len(target)]


def copy_rows(target: Array, source: Array) -> None:
    for row in range(len(target)):
        copy_into(target[row], source[row])


def fill(target: Array, value: float) -> None:
    for index in range(len(target)):
        target[index] = value
