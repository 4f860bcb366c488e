"""What a simulator's object holds, however deeply, and copies of it that share none of that."""

import copy
import zlib
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pgtrain.simulators.external.global_streams import GLOBAL_GENERATORS

MOST_OBJECTS, MOST_ITEMS = 20_000, 500
"""Of a whole walk, and of one container."""
SCALARS = bool, int, float, complex, str, bytes, np.generic


def _members(item: Any) -> Iterator[tuple[object, Any]]:
    if isinstance(item, dict):
        for place, (key, value) in enumerate(item.items()):
            yield key if isinstance(key, SCALARS) else place, value
    elif isinstance(item, list | tuple | deque):
        yield from enumerate(item)
    elif isinstance(item, FunctionType):
        for name, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                yield name, cell.cell_contents
    elif isinstance(item, MethodType):
        yield "__self__", item.__self__
    elif isinstance(item, partial):
        yield from [("func", item.func), *enumerate(item.args), *item.keywords.items()]
    elif not (isinstance(item, type | ModuleType) or str(type(item).__module__).startswith("pgtrain.")):
        yield from getattr(item, "__dict__", {}).items()


def reachable(roots: Mapping[str, Any], into_closures: bool = True) -> Iterator[tuple[str, Any]]:
    """The roots and what they hold, nearest first, each under its dotted path."""
    waiting, seen = deque(roots.items()), {id(item): item for item in GLOBAL_GENERATORS.values()}
    while waiting and len(seen) < MOST_OBJECTS:
        path, item = waiting.popleft()
        if isinstance(item, SCALARS):
            yield path, item
        elif id(item) not in seen:
            seen[id(item)] = item
            yield path, item
            if into_closures or not isinstance(item, FunctionType):
                waiting += ((f"{path}.{key}", member) for key, member in islice(_members(item), MOST_ITEMS))


def plain_values(roots: Mapping[str, Any]) -> dict[str, object]:
    """The numbers, texts, arrays and lengths among them, in forms that can be compared."""
    values: dict[str, object] = {}
    for path, item in reachable(roots, into_closures=False):
        if isinstance(item, SCALARS):
            values[path] = repr(item)
        elif isinstance(item, np.ndarray) and item.dtype != object:
            values[path] = zlib.crc32(item.tobytes())
        elif isinstance(item, list | tuple | dict | set | deque):
            values[path] = len(item)
    return values


def first_difference(values: dict[str, object], roots: Mapping[str, Any]) -> str | None:
    """The first path at which a copy's roots hold something else than the original's plain `values`."""
    return next(
        (path for path, value in plain_values(roots).items() if values.get(path, value) != value), None
    )


def closures_in(item: object) -> list[FunctionType]:
    found = (member for _, member in reachable(vars(item)))
    return [member for member in found if isinstance(member, FunctionType) and member.__closure__]


def deep_copy(item: Any, closures: list[FunctionType], memo: dict[int, Any]) -> Any:
    """As `copy.deepcopy`, except that in the copy these functions close over the copies of what they read.

    Otherwise `self.cost = lambda: self.stock` would go on reading the original.
    """
    memo.update({id(generator): generator for generator in GLOBAL_GENERATORS.values()})
    cells = {id(cell): (cell, CellType()) for function in closures for cell in function.__closure__ or ()}
    for function in closures:
        closure = tuple(cells[id(cell)][1] for cell in function.__closure__ or ())
        memo[id(function)] = new = FunctionType(
            function.__code__, function.__globals__, function.__name__, function.__defaults__, closure
        )
        new.__kwdefaults__, new.__dict__ = function.__kwdefaults__, dict(vars(function))
    copied = copy.deepcopy(item, memo)
    for old_cell, new_cell in cells.values():
        with suppress(ValueError):  # The cell is empty.
            new_cell.cell_contents = memo.get(id(old_cell.cell_contents), old_cell.cell_contents)
    return copied
