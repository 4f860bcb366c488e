"""Large attributes that the runs of a simulation only read, and so need no copies of."""

import pickle
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any

from pgtrain.core.checks import InputError

LARGE = 10_000
"""The entries from which data is worth sharing."""
PATIENCE = 50
"""The time between two checks, over the time that one takes."""


def is_large(value: Any) -> bool:
    with suppress(TypeError):
        return int(getattr(value, "size", None) or len(value)) >= LARGE
    return False


def _checksum(value: Any) -> int:
    pickler = pickle.Pickler(file := BytesIO())
    pickler.fast = True  # Or the bytes would depend on which items are one object.
    pickler.dump(value)
    return zlib.crc32(file.getbuffer())


def only_read(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """The large attributes that a run left as they were."""
    found = {}
    for name, value in before.items():
        with suppress(Exception):  # What cannot be pickled is copied for each run.
            if is_large(value) and _checksum(value) == _checksum(after[name]):
                found[name] = value
    return found


class SharedData:
    """A run may write to them later than the dry run looked, so they are checked as runs go on."""

    def __init__(self, owner: str = "", attributes: dict[str, Any] | None = None) -> None:
        self._owner, self.attributes, self._next_check = owner, attributes or {}, 0.0
        self._checksums = {name: _checksum(value) for name, value in self.attributes.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedData, (self._owner, self.attributes)

    def check(self) -> None:
        if not self.attributes or (started := time.monotonic()) < self._next_check:
            return
        for name, value in self.attributes.items():
            if _checksum(value) != self._checksums[name]:
                raise InputError(
                    f"A run changed {self._owner}.{name}, which is so large that all runs share it: "
                    f"begin run with self.{name} = copy.deepcopy(self.{name})."
                )
        self._next_check = started + PATIENCE * (time.monotonic() - started)
