"""Catch a method that writes `state = ...` where `state[:] = ...` was meant, so that the change is lost."""

import dis
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

import numpy as np

from pgtrain.env import Env


@dataclass(frozen=True)
class Rebinding:
    method: str
    name: str
    place: str


def _rebinding_in(code: CodeType) -> Rebinding | None:
    """The last plain assignment to the argument after `self`. `state += 1` changes it in place."""
    name, found = code.co_varnames[min(1, code.co_argcount - 1)], None
    for earlier, step in pairwise(dis.get_instructions(code)):
        stored = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        in_place = earlier.opname == "BINARY_OP" and earlier.argrepr.endswith("=")
        if step.opname.startswith(("STORE_FAST", "STORE_DEREF")) and name in stored and not in_place:
            line = step.positions and step.positions.lineno
            found = Rebinding(code.co_name, name, f"{Path(code.co_filename).name}, line {line}")
    return found


class RebindingWatch:
    """`loss` is set once a method returns with its name for the state on other numbers than the state's."""

    def __init__(self, env: Env) -> None:
        codes = (getattr(getattr(env, name, None), "__code__", None) for name in ("step", "apply", "reset"))
        self._suspects = {code: found for code in codes if code and (found := _rebinding_in(code))}
        self._state: Any = None
        self.loss: Rebinding | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        profiler = sys.getprofile()
        if not self._suspects or self.loss or profiler:
            yield
            return
        sys.setprofile(self._look)
        try:
            yield
        finally:
            sys.setprofile(None)

    def _look(self, frame: FrameType, event: str, _: Any) -> None:
        if suspect := self._suspects.get(frame.f_code):
            value = frame.f_locals.get(suspect.name)
            if event == "call":
                self._state = value
            elif event == "return" and isinstance(value, Mapping):
                self.loss = self.loss if value is self._state else suspect
            elif event == "return":
                with suppress(TypeError, ValueError, AttributeError):
                    numbers = np.ravel(np.asarray(value, float))
                    if numbers.shape == self._state.shape and not np.array_equal(numbers, self._state):
                        self.loss = suspect
