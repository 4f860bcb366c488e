"""Why Numba could not compile something, in our words, and with a rewrite."""

import inspect
import linecache
import re
from dataclasses import dataclass
from pathlib import Path
from types import CodeType
from typing import Any, Self

FAILURES: dict[CodeType, tuple[Any, Exception]] = {}
"""For each function of a user's that did not compile: the compiler's state, and its error."""

UNFAITHFUL = "It would differ from Python: "
PLAINLY = "write it with numbers, arrays, loops and ifs"
ONCE = "work it out once in __post_init__, and keep the numbers on self"
_CALL = r"No implementation of function.*?>>> "
_ADVICE = {
    UNFAITHFUL + r"([^\n]*)": "{0}",
    r"Unknown attribute '(\w+)' of type \w+_[0-9a-f]{20}": (
        "compiled code cannot read .{0}, which is missing or is no number, text, array, or list or dict of "
        "like items: turn it into an array in __post_init__"
    ),
    r"Unknown attribute '(\w+)' of type Module": f"compiled code lacks {{0}}: {PLAINLY}, or {ONCE}",
    r"Unknown attribute '(\w+)'": f"compiled code lacks .{{0}} on such a value: {PLAINLY}",
    r"Untyped global name '(\w+)'": "compiled code cannot read {0}: keep its numbers on self",
    r"Cannot unify .* for '([a-zA-Z]\w*)": (
        "{0} holds different kinds of value at different times, such as a list and an array: give each a name"
    ),
    r"Cannot unify": "the two branches give different kinds of value: make both numbers, or both arrays",
    r"Can't unify return type": "its returns give different kinds of value: make them alike",
    r"imprecise type|undefined\)": "nothing shows what an empty list will hold: use np.zeros and a count",
    r"\.\w+ = |setattr": "it assigns to an attribute: keep whatever changes in the state",
    _CALL
    + r"tuple\(": "compiled code cannot make a tuple from an array: write it out, as (state[0], state[1])",
    _CALL + r"(?:getitem|setitem|store)\(": (
        "compiled code cannot index this so: index an array, a list or a dict with whole numbers, using int()"
    ),
    _CALL + r"(?:operate|apply|is_in|contains)\(": (
        "compiled code cannot combine these kinds of value: make each a number or an array"
    ),
    _CALL + r"(?:array_|np_)?([a-zA-Z]\w*)\(": (
        "compiled code lacks {0} for these arguments: give numbers or arrays by position, or write a loop"
    ),
}
_PLACE = re.compile(r'File "([^"]+)", line ([1-9]\d*)|(?:at|from) (\S+) \((\d+)\)')


class CannotCompile(Exception):
    """Its text is Numba's report."""


@dataclass(frozen=True, order=True)
class Obstacle:
    file: str
    line: int
    advice: str

    @classmethod
    def at(cls, method: Any, advice: str) -> Self:
        code = getattr(inspect.unwrap(method), "__code__", None)
        return cls(code.co_filename, code.co_firstlineno, advice) if code else cls(repr(method), 1, advice)

    def __str__(self) -> str:
        return f"{self.place}: {self.advice}."

    @property
    def place(self) -> str:
        return f"{Path(self.file).name}, line {self.line}"

    @property
    def source(self) -> str:
        return linecache.getline(self.file, self.line).strip()


def advice(error: Exception) -> str:
    """For the innermost complaint in Numba's nested report."""
    found = [
        (match, text) for pattern, text in _ADVICE.items() if (match := re.search(pattern, str(error), re.S))
    ]
    if not found:
        return f"compiled code cannot follow this: {PLAINLY}"
    match, text = found[0]
    return text.format(*match.groups())


def places(error: Exception) -> list[tuple[str, int]]:
    """The files and lines that a report mentions, innermost first."""
    return [
        (one or other, int(line or its_line)) for one, line, other, its_line in _PLACE.findall(str(error))
    ]
