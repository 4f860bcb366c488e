"""Find each input's column among the titles that a planner typed."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.spaces.layout import Layout
from pgtrain.tables.columns import some
from pgtrain.tables.headers import without_unit


def _key(title: str) -> str:
    """`due[0]`, `Due 0` and `due_0` are one, and so are `state[0]` and `obs_0`."""
    spaced = re.sub(r"\d+", lambda number: f" {number[0].lstrip('0') or 0} ", title.casefold())
    return re.sub(r"^(obs|observation)(?=\d+,$)", "state", _joined(spaced.split()))


def _joined(words: list[str]) -> str:
    return "".join(f"{word}," if word.isdecimal() else re.sub(r"[\W_]", "", word) for word in words)


class StatesHeader:
    """The `TableKind` of a file of states. It has a row for each state or, `by_entity`, for each entity."""

    keys, most_bytes = "", 1_000_000_000

    def __init__(self, parts: Layout) -> None:
        self.parts = parts
        ways = (True, False) if any(item["each"] for item in parts.values()) else (False,)
        self._names = {way: {part: self._columns(part, way) for part in parts} for way in ways}
        names = {name for way in self._names.values() for names in way.values() for name in names}
        self._keys = {name: _key(name) for name in names}

    def shape(self, part: str, by_entity: bool) -> tuple[int, ...]:
        """Of what one row holds."""
        return tuple(self.parts[part]["shape"][by_entity and self.parts[part]["each"] :])

    def _columns(self, part: str, by_entity: bool) -> list[str]:
        places = np.ndindex(self.shape(part, by_entity))
        return [part + "".join(f"[{index}]" for index in place) for place in places]

    def _matches(self, header: list[str]) -> dict[str, list[int]]:
        """An exact title goes before a like one, and that before one with a unit, as in `stock (cases)`."""
        exact, alike, bare = (defaultdict[str, list[int]](list) for _ in range(3))
        for at, title in enumerate(map(str.strip, header)):
            if title in self._keys:
                exact[title].append(at)
                continue
            alike[_key(title)].append(at)
            if not re.search(r"[(\[]\W*\d[\W\d]*$", title):
                bare[_key(without_unit(title))].append(at)
        found = {name: exact.get(name) or alike.get(key) or bare.get(key) for name, key in self._keys.items()}
        return {name: places for name, places in found.items() if places}

    def _closest(self, found: dict[str, list[int]]) -> tuple[bool, dict[str, list[str]], list[str]]:
        """The layout that lacks the fewest columns, the columns of each part that it gives, and those."""
        ways = []
        for by_entity, columns in self._names.items():
            given = {
                part: names
                for part, names in columns.items()
                if not (self.parts[part]["hidden"] or self.parts[part]["fixed"]) or found.keys() & names
            }
            lacking = [name for names in given.values() for name in names if name not in found]
            ways.append((by_entity, given, lacking))
        return min(ways, key=lambda way: len(way[2]))

    def places(self, path: Path, number: int, header: list[str]) -> tuple[bool, dict[str, list[int]]]:
        """Whether a row is an entity, and where each part's columns are."""
        by_entity, given, _ = self._closest(found := self._matches(header))
        for name in (name for names in given.values() for name in names if len(found[name]) > 1):
            raise InputError(f"{path}, row {number}: the column {name} appears twice. Keep one.")
        return by_entity, {part: [found[name][0] for name in names] for part, names in given.items()}

    def missing(self, header: list[str]) -> list[str]:
        return self._closest(self._matches(header))[2]

    def can_lack(self, lacking: list[str]) -> bool:
        return not lacking

    def refusal(self, path: Path, lacking: list[str]) -> InputError:
        row = "entity" if True in self._names else "state"
        return InputError(
            f"{path} has no column {some(lacking)}: give a header with {some(self.missing([]), 20)}, "
            f"and a row for each {row}."
        )

    def numeric(self, path: Path, number: int, header: list[str]) -> set[int]:
        places = self.places(path, number, header)[1]
        return {at for part in places if not self.parts[part].get("named") for at in places[part]}
