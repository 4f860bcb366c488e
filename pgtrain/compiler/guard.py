"""Call a user's method from a kernel, so that the answer is Python's.

The compiled method works on copies of its arguments. If it raises, for a doubt or for an error, Python makes
the same call, and its answer or its error stands. Python also repeats each call that takes a new branch, and
a thinning sample of the rest. If the two ever differ, every later call is Python's.
"""

import copy
import ctypes
import inspect
import logging
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_array, copy_into
from pgtrain.compiler.calls import Arguments, Call, Verdict
from pgtrain.compiler.errors import Obstacle
from pgtrain.compiler.intrinsics import call_back, copy_scratch, is_rare, succeeds
from pgtrain.compiler.kernels import RaisedInPython
from pgtrain.compiler.signals import new_branches, take_last_doubt
from pgtrain.env import Array, Scratch

log = logging.getLogger(__name__)
TOLERANCE = 1e-10
"""NumPy's own sums and logarithms differ in their last digits from one processor to another."""
DOUBTS_WORTH_A_WARNING = 200_000
CALLS, NEXT_COMPARED = 16, 17
"""Where a guard's counts lie, on a cache line of their own."""
STOP, USE_PYTHONS, KEEP_COMPILED = range(3)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Guard:
    """It is run as a `Call` is, and only by compiled code."""

    def __init__(self, call: Call, owner: Any, like: Arguments, verdict: Verdict, spacing: int) -> None:
        """`owner` is the object whose method Python calls."""
        self.call = call
        self.own: Arguments = _with_own_memory(like, Scratch)
        self.compiled, self.python = (_with_own_memory(like, np.ndarray) for _ in range(2))
        self.counts, self.spacing, self.differs = np.zeros(2 * CALLS, np.int64), spacing, verdict.differs
        self._callback = _CALLBACK(_Referee(call, owner, like, self.compiled, self.python, verdict))
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def results(self) -> Array:
        return self.own.numbers

    def attempt(self, owner: Any) -> None:
        self.call.make(owner, self.own.state, self.own.action, self.own.out, self.own.rng, self.own.numbers)

    def run(self, owner: Any, state: Array, action: Array, out: Array, rng: Any) -> None:
        self.own.load(state, action, out)
        copy_scratch(self.own.rng, rng)
        branches = new_branches()
        finished = succeeds(self.attempt, owner)
        self.counts[CALLS] += 1
        is_due = (self.counts[CALLS] >= self.counts[NEXT_COMPARED]) | (new_branches() != branches)
        if is_rare(is_due | self.differs[0] | (not finished)):
            self.counts[NEXT_COMPARED] = self.counts[CALLS] + self.counts[CALLS] // self.spacing
            copy_scratch(self.compiled, self.own)
            copy_into(self.python.numbers, self.own.numbers)
            self.python.load(state, action, out)
            copy_scratch(self.python.rng, rng)
            answer = call_back(self.address, int(finished), take_last_doubt())
            if answer == STOP:
                raise RaisedInPython
            if answer == USE_PYTHONS:
                copy_scratch(self.own, self.python)
            else:
                copy_scratch(self.own, self.compiled)
        if self.call.changes_state:
            copy_into(state, self.own.state)
            copy_into(action, self.own.action)
        copy_array(out, self.own.out)
        copy_scratch(rng, self.own.rng)


class _Referee:
    """Python's side of a guard."""

    def __init__(
        self,
        call: Call,
        owner: Any,
        like: Arguments,
        compiled: Arguments,
        python: Arguments,
        verdict: Verdict,
    ) -> None:
        self._call, self._owner, self._python, self._verdict = call, owner, python, verdict
        self._pairs = [
            pair
            for pair in zip(*(_arrays(item, like) for item in (compiled, python)), strict=True)
            if pair[0].size
        ]

    def __call__(self, finished: int, doubt: int) -> int:
        try:
            return self._decide(bool(finished), doubt)
        except BaseException as error:  # It cannot pass through machine code, so `bind` raises it again.
            RaisedInPython.errors[threading.get_ident()] = error
            return STOP

    def _decide(self, finished: bool, doubt: int) -> int:
        given, before = self._python, self._python.state.copy()
        try:
            with np.errstate(all="ignore"):
                self._call.make(self._owner, given.state, given.action, given.out, given.rng, given.numbers)
        except Exception:
            if finished:
                self._note_difference(before)
            raise
        if not finished:
            self._note_doubt(doubt)
        elif not all(_are_alike(*pair) for pair in self._pairs):
            self._note_difference(before)
        # Where they agree, the last digits are compiled code's, whichever calls were compared.
        return KEEP_COMPILED if finished and self._verdict.difference is None else USE_PYTHONS

    def _note_difference(self, state: Array) -> None:
        if self._verdict.difference:
            return
        shown = np.array2string(state, threshold=30, separator=", ", max_line_width=1000)
        self._verdict.difference = self._at_the_method(
            f"its compiled form differs from Python, given {shown}"
        )
        self._verdict.differs[0] = True

    def _note_doubt(self, doubt: int) -> None:
        if doubt:
            file, line, reason = ctypes.string_at(doubt).decode().split("\n")
            obstacle = Obstacle(file, int(line), reason)
        else:
            obstacle = self._at_the_method("it meets an error that only Python can handle: test for it first")
        self._verdict.doubts[obstacle] += 1
        if self._verdict.doubts[obstacle] == DOUBTS_WORTH_A_WARNING:
            log.warning("Many steps run as plain Python, hundreds of times slower. %s", obstacle)

    def _at_the_method(self, advice: str) -> Obstacle:
        return Obstacle.at(getattr(inspect.unwrap(self._owner), self._call.name), advice)


def _are_alike(one: Array, other: Array) -> bool:
    if one.tobytes() == other.tobytes():
        return True
    scale = min(np.abs(other).max(), 1.0)
    return one.dtype.kind == "f" and np.allclose(one, other, TOLERANCE, TOLERANCE * scale, equal_nan=True)


def _parts(like: Any) -> Iterator[tuple[str, Any]]:
    """An object's scratch arrays, and the objects inside it."""
    return (
        (name, item) for name, item in vars(like).items() if isinstance(item, Scratch) or _is_object(item)
    )


def _is_object(item: Any) -> bool:
    return hasattr(item, "__dict__") and not callable(item)


def _with_own_memory(like: Any, kind: type[Array]) -> Any:
    """A copy with arrays of this kind in place of the scratch ones. It shares all else."""
    result = copy.copy(like)
    for name, item in _parts(like):
        is_array = isinstance(item, Scratch)
        setattr(result, name, item.copy().view(kind) if is_array else _with_own_memory(item, kind))
    return result


def _arrays(holder: Any, like: Any) -> Iterator[Array]:
    for name, item in _parts(like):
        own = getattr(holder, name)
        yield from [own] if isinstance(item, Scratch) else _arrays(own, item)
