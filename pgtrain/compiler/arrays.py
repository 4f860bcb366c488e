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


def _fill_one_by_one(target: Array, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@compiled_as(_fill_one_by_one)
def fill(target: Array, value: float) -> None:
    target[:] = value


def _blend_one_by_one(target: Array, kept: float, source: Array, taken: float) -> None:
    for index in range(len(target)):
        target[index] = kept * target[index] + taken * source[index]


@compiled_as(_blend_one_by_one)
def blend(target: Array, kept: float, source: Array, taken: float) -> None:
    target[:] = kept * target + taken * source


def _transpose_one_by_one(target: Array, source: Array) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[column, row] = source[row, column]


@compiled_as(_transpose_one_by_one)
def transpose(target: Array, source: Array) -> None:
    target[:] = source.T


def copy_array(target: Array, source: Array) -> None:
    if target.ndim == 1:
        copy_into(target, source)
    else:
        copy_rows(target, source)
