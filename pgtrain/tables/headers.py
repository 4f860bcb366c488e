"""What a table's columns mean."""

import re
from pathlib import Path
from typing import Protocol

from pgtrain.core.checks import InputError

MOST_BYTES = 100_000_000
NEEDED = ("state", "action", "next_state", "probability", "reward")
LONG_ONLY = {"next_state", "probability"}
"""A wide table has a column for each next state in their place."""
NAMES = {
    "state": "state from fromstate statefrom currentstate current source s",
    "action": "action decision choice a",
    "next_state": "nextstate to tostate stateto statenext next newstate successor target destination "
    "snext nexts sprime s2",
    "probability": "probability prob transitionprobability transitionprob chance p",
    "reward": "reward rewards profit payoff revenue r",
    "cost": "cost costs",
    "done": "done terminal terminated isterminal",
    "duration": "duration sojourntime holdingtime",
}
"""The first that a header has is used."""
_UNIT = re.compile(
    r"(?i)\s*([(\[][^()\[\]]*[)\]]|[\s_,](in|per)[\s_].*|[\s_](usd|eur|gbp|pct|percent|days|hours|minutes))\s*$"
)


class TableKind(Protocol):
    """What a reader must know of a table, to find its header."""

    keys: str
    """What goes before `sheet` and `encoding` on the command line."""
    most_bytes: int

    def missing(self, header: list[str]) -> list[str]:
        """The columns that a row lacks, if it is the header."""

    def can_lack(self, lacking: list[str]) -> bool: ...

    def refusal(self, path: Path, lacking: list[str]) -> InputError: ...

    def numeric(self, path: Path, number: int, header: list[str]) -> set[int]:
        """The places of the columns that hold numbers, and not names."""


def key(cell: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"(?i)^\s*s['′’]\s*$", "sprime", cell)).casefold()


def is_in_per_cent(title: str) -> bool:
    return bool(re.search("(?i)%|per ?cent|pct", title))


def is_a_rate(title: str) -> bool:
    """Whether it names an amount per unit of time."""
    unit = r"(unit.)?(time|s|sec|second|min|minute|h|hr|hour|d|day|wk|week|mo|month|y|yr|year|annum)"
    rate = rf"(/ ?|\b(per|an?|each) ){unit}\b|\brate\b|(hour|dai|week|month|year)ly|annual"
    return bool(re.search(rate, title.replace("_", " "), re.IGNORECASE))


def without_unit(title: str) -> str:
    return _UNIT.sub("", title[:200])


def _matches(header: list[str]) -> dict[str, list[int]]:
    whole, bare = [*map(key, header)], [key(without_unit(cell)) for cell in header]
    found = {}
    for column, names in NAMES.items():
        for name, keys in ((name, keys) for name in names.split() for keys in (whole, bare)):
            if name in keys:
                found[column] = [place for place, other in enumerate(keys) if other == name]
                break
    return found


class _Transitions:
    """The `TableKind` of a model."""

    keys, most_bytes = "env.", MOST_BYTES

    def missing(self, header: list[str]) -> list[str]:
        found = {"reward" if name == "cost" else name for name in _matches(header)}
        return [name for name in NEEDED if name not in found]

    def can_lack(self, lacking: list[str]) -> bool:
        return LONG_ONLY.issuperset(lacking)

    def refusal(self, path: Path, lacking: list[str]) -> InputError:
        fix = f"save a CSV with the columns {', '.join(NEEDED)}."
        return InputError(f"{path} has no header with {', '.join(lacking)}: {fix}")

    def numeric(self, path: Path, number: int, header: list[str]) -> set[int]:
        names = {at for name, at in places(path, number, header).items() if name in NEEDED[:3]}
        return set(range(len(header))) - names


TRANSITIONS = _Transitions()


def is_done(title: str) -> bool:
    return "done" in _matches([title])


def places(path: Path, number: int, header: list[str]) -> dict[str, int]:
    """Where each column is. In a wide table, a title such as s2 or done may be a state's name."""
    found = _matches(header)
    if "cost" in found and any(key(header[at]).startswith("revenue") for at in found.get("reward", ())):
        raise InputError(f"{path}, row {number}, has revenue and cost: add their difference, titled reward.")
    unread = {"cost"} if "reward" in found else set()
    if not found.keys() >= LONG_ONLY:
        unread |= {*LONG_ONLY, "done"}
    for name in (name for name, at in found.items() if len(at) > 1 and name not in unread):
        raise InputError(f"{path}, row {number}: the column {name} appears twice. Keep one.")
    return {name: at[0] for name, at in found.items() if name not in unread}
