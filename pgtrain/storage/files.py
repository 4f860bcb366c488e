"""Write files so that nothing is ever lost or half written."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

from pgtrain.core.checks import InputError

CONFIG, SUMMARY, METRICS, FAILURE = "config.yaml", "summary.json", "metrics.csv", "error.txt"
SCENARIOS, DECISIONS = "scenarios.csv", "decisions.csv"
LAST, BEST, SWEEP, EXPORT = "last.ckpt", "best.ckpt", "sweep.yaml", "export.yaml"


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        if partial.exists():
            partial.unlink()


def cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path} ({error.strerror}): free some space, or choose another out.")


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(data)


def exists(name: str) -> bool:
    """Whether any text names a file or a folder."""
    try:
        return Path(name).expanduser().exists()
    except (OSError, ValueError, RuntimeError):
        return False


def set_aside(path: Path) -> Path:
    """Rename a file to earlier_NAME or, if that is taken, to earlier_2_NAME and so on."""
    names = (f"earlier_{number}_" if number > 1 else "earlier_" for number in count(1))
    places = (path.with_name(name + path.name) for name in names)
    try:
        return path.rename(next(place for place in places if not os.path.lexists(place)))
    except OSError as error:
        raise cannot_write(path, error) from error


def write_keeping(path: Path, data: bytes) -> Path | None:
    """Write a file. If another stood there, return where that is now."""
    with suppress(OSError):
        if path.read_bytes() == data:
            return None
    with replacing(path) as file:
        file.write(data)
        file.flush()
        return set_aside(path) if os.path.lexists(path) else None


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")
