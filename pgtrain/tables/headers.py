"""What a table's columns mean."""

import re
from pathlib import Path

from pgtrain.core.checks import InputError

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


def key(cell: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"(?i)^\s*s['′’]\s*$", "sprime", cell)).casefold()


def is_in_per_cent(title: str) -> bool:
    return bool(re.search("(?i)%|per ?cent|pct", title))


def is_a_rate(title: str) -> bool:
    """Whether it names an amount per unit of time."""
    unit = r"(unit.)?(time|s|sec|second|min|minute|h|hr|hour|d|day|wk|week|mo|month|y|yr|year|annum)"
    rate = rf"(/ ?|\b(per|an?|each) ){unit}\b|\brate\b|(hour|dai|week|month|year)ly|annual"
    return bool(re.search(rate, title.replace("_", " "), re.IGNORECASE))


def _matches(header: list[str]) -> dict[str, list[int]]:
    whole, bare = [*map(key, header)], [key(_UNIT.sub("", cell[:200])) for cell in header]
    found = {}
    for column, names in NAMES.items():
        for name, keys in ((name, keys) for name in names.split() for keys in (whole, bare)):
            if name in keys:
                found[column] = [place for place, other in enumerate(keys) if other == name]
                break
    return found


def missing(header: list[str]) -> list[str]:
    found = {"reward" if name == "cost" else name for name in _matches(header)}
    return [name for name in NEEDED if name not in found]


def refusal(path: Path, lacking: list[str]) -> InputError:
    return InputError(
        f"{path} has no header with {', '.join(lacking)}: save a CSV with the columns {', '.join(NEEDED)}."
    )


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
