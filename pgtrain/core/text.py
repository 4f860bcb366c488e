"""Read a user's text file, however its editor saved it."""

import logging
import math
import unicodedata
from pathlib import Path

from pgtrain.core.checks import InputError

log = logging.getLogger(__name__)
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""A few names are too little text to tell other code pages from the Western one. Any bytes are Latin-1."""


def _encoding_of(data: bytes, path: Path) -> str:
    import charset_normalizer

    matches = charset_normalizer.from_bytes(data, cp_isolation=ENCODINGS, threshold=math.inf)
    # They come best first, but a few symbols rank Western text above UTF-8 that is valid.
    match = max(matches, key=lambda item: item.encoding == "utf_8" and b"\0" not in data[:100])
    if not match.encoding.startswith("utf"):
        log.warning("%s is not UTF-8, so its text is read as Western European (%s).", path, match.encoding)
    return match.encoding


def read_text(path: Path, most_bytes: int, encoding: str | None = None) -> str:
    """A user's text file, however its editor saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from error
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than {most_bytes:,} bytes: check that it is the right file.")
    encoding = encoding or _encoding_of(data, path)
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"Cannot read {path} as {encoding} ({error}): name its real encoding.") from error
    return normalised(text).rstrip("\x1a")


def normalised(text: str) -> str:
    """So that what looks the same is the same."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "")
