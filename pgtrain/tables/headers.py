"""What a table's columns mean."""

import re
from pathlib import Path

from pgtrain.inputs.checks import InputError

NEEDED = ("state", "action", "next_state", "probability", "reward")
NAMES = {
    "state": "state from fromstate statefrom currentstate source s",
    "action": "action decision choice a",
    "next_state": "nextstate to tostate stateto next newstate successor target destination snext sprime s2",
    "probability": "probability prob transitionprobability p",
    "reward": "reward rewards profit payoff r",
    "cost": "cost costs",
    "done": "done terminal terminated",
    "duration": "duration sojourntime holdingtime",
}
"""The first that a header has is used."""
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")


def key(cell: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"(?i)^\s*s['′’]\s*$", "sprime", cell)).casefold()


def _matches(header: list[str]) -> dict[str, list[int]]:
    whole, bare = [*map(key, header)], [key(_UNIT.sub("", cell)) for cell in header]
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


def places(path: Path, number: int, header: list[str]) -> dict[str, int]:
    found = _matches(header)
    if "reward" in found:
        found.pop("cost", None)
    for name in (name for name, at in found.items() if len(at) > 1):
        raise InputError(f"{path}, row {number}: the column {name} appears twice. Keep one.")
    return {name: at[0] for name, at in found.items()}
