"""Read users' text, and write files so that nothing is ever lost or half written."""

import codecs
import json
import logging
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pgtrain.checks import InputError

log = logging.getLogger(__name__)
_CP1252 = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0xA0)}
"""Where it differs from Latin-1. Bytes that it lacks stay distinct, so that names in other code pages do."""
CONFIG, SUMMARY, METRICS, FAILURE = "config.yaml", "summary.json", "metrics.csv", "error.txt"
LAST, BEST, SWEEP = "last.ckpt", "best.ckpt", "sweep.yaml"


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


def _decode(data: bytes, path: Path) -> str:
    """UTF-32 or UTF-16, with or without a byte-order mark; else UTF-8; else the Windows code page."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 10:
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        log.warning("%s is not UTF-8, so its text is read as Western European (cp1252).", path)
        return data.decode("latin-1").translate(_CP1252)


def read_text(path: Path, most_bytes: int, encoding: str | None = None) -> str:
    """A user's text file, however its editor saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from error
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than {most_bytes:,} bytes: check that it is the right file.")
    try:
        text = data.decode(encoding) if encoding else _decode(data, path)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"Cannot read {path} as {encoding} ({error}): name its real encoding.") from error
    return (
        unicodedata.normalize("NFC", text)
        .replace("\N{NO-BREAK SPACE}", " ")
        .replace("\ufeff", "")
        .rstrip("\x1a")
    )


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")
