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
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.compiler.errors import Obstacle
from pgtrain.compiler.intrinsics import call_back, copy_scratch, is_rare, succeeds
from pgtrain.compiler.kernels import RaisedInPython
from pgtrain.compiler.signals import new_branches, take_last_doubt
from pgtrain.env import Array, Scratch, scratch

log = logging.getLogger(__name__)
SPACING, EVERY_CALL = 16, 2**62
"""After n calls, the next that is compared comes n / spacing later."""
TOLERANCE = 1e-10
"""NumPy's own sums and logarithms differ in their last digits from one processor to another."""
MOST_DOUBTS_A_STEP = 0.03
"""Beyond this, the budgets that suit compiled code would take too long."""
DOUBTS_WORTH_A_WARNING = 200_000
CALLS, NEXT_COMPARED = 16, 17
"""Where a guard's counts lie, on a cache line of their own."""
STOP, USE_PYTHONS, KEEP_COMPILED = range(3)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Verdict:
    """What Python has had to say about some compiled code."""

    def __init__(self) -> None:
        self.differs = np.zeros(1, np.bool_)
        self.difference: Obstacle | None = None
        self.doubts = Counter[Obstacle]()
        self.written: set[str] = set()
        """The attributes of its object that it was seen to write into, which threads must not share."""
        self._warnings: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s", message)

    def obstacles_during(self, trial: Callable[[], int]) -> list[Obstacle] | None:
        """Why the code is best run as Python, if it is. `trial` runs it, and gives its number of steps."""
        before = self.doubts.copy()
        steps = 0 if self.difference else trial()
        if self.difference:
            return [self.difference]
        doubts = self.doubts - before
        return sorted(doubts) if doubts.total() > MOST_DOUBTS_A_STEP * steps else None


class Call:
    """One of a user's methods, in the form that all share. A call that needs no guard is run as it is."""

    name = ""
    changes_state = False

    def __init__(self) -> None:
        self.numbers = scratch(5)
        """Three for what the method returns, and two for what it takes."""

    def make(self, owner: Any, state: Array, action: Array, out: Array, rng: Any, numbers: Array) -> None:
        raise NotImplementedError

    def run(self, owner: Any, state: Array, action: Array, out: Array, rng: Any) -> None:
        self.make(owner, state, action, out, rng, self.numbers)

    def results(self) -> Array:
        return self.numbers


class Arguments:
    def __init__(self, state: Array, action: Array, out: Array, rng: Any) -> None:
        self.state, self.action, self.out = (scratch(item.shape, item.dtype) for item in (state, action, out))
        self.rng, self.numbers = rng, scratch(5)

    def load(self, state: Array, action: Array, out: Array) -> None:
        copy_into(self.state, state)
        copy_into(self.action, action)
        _copy_array(self.out, out)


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
        _copy_array(out, self.own.out)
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


def _copy_array(target: Array, source: Array) -> None:
    if target.ndim == 1:
        copy_into(target, source)
    else:
        copy_rows(target, source)
