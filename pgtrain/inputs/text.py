"""Read a user's text file, however its editor saved it."""

import codecs
import logging
import unicodedata
from pathlib import Path

from pgtrain.inputs.checks import InputError

log = logging.getLogger(__name__)
_CP1252 = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0xA0)}
"""Where it differs from Latin-1. Bytes that it lacks stay distinct, so that names in other code pages do."""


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
    return normalised(text).rstrip("\x1a")


def normalised(text: str) -> str:
    """So that what looks the same is the same."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "")
