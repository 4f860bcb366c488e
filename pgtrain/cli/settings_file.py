"""Read a user's own YAML, as editors really save it."""

import codecs
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pgtrain.checks import InputError, first_line

MOST_BYTES = 5_000_000


def decode(data: bytes) -> str:
    """UTF-32 or UTF-16, with or without a byte-order mark; else UTF-8; else the Windows code page."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_settings(name: object) -> dict[str, Any]:
    path = Path(str(name)).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check env.file.") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES:,} bytes: check that it is the right file.")
    text = decode(data).replace("\N{NO-BREAK SPACE}", " ").expandtabs(2).rstrip("\x1a")
    try:
        settings = OmegaConf.to_container(
            OmegaConf.create(text)
        )  # Unlike plain YAML, it reads 1e-3 as a number.
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}. Mend the YAML.") from error
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError, RecursionError) as error:
        raise InputError(
            f"{path} is not YAML settings ({first_line(error)}): give key: value lines."
        ) from error
    if not isinstance(settings, dict) or not settings:
        raise InputError(f"{path} holds no settings: give key: value lines.")
    return {str(key): value for key, value in settings.items()}
