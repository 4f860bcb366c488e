"""Claim a folder for a command's output, without ever overwriting an earlier one."""

import os
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from pgtrain.checks import InputError

CONFIG = "config.yaml"
OUTPUTS = (CONFIG, "summary.json", "metrics.csv", "curve.png", "*.ckpt")


def check_unused(out: str | os.PathLike[str]) -> Path:
    folder = Path(out).expanduser()
    try:
        used = next((file for pattern in OUTPUTS for file in folder.glob(pattern)), None)
        nearest = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error
    if used:
        raise InputError(f"out={folder} already holds {used.name}: choose another out.")
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise _unwritable(folder, f"{nearest} is not a writable folder")
    return folder


def fresh_name(command: str) -> Path:
    """Make a new folder under runs/. Commands started in the same second get different ones."""
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{command}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}_{attempt}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if not folder.exists():
                raise _unwritable(folder, error.strerror) from error
        else:
            break
    return folder


def claim(out: str | os.PathLike[str], config: dict[str, Any]) -> Path:
    """Make the folder and write the config into it. Of two commands that race for it, one is refused."""
    folder = check_unused(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / CONFIG).open("x", encoding="utf-8") as file:
            yaml.safe_dump(config, file, sort_keys=False, allow_unicode=True, default_flow_style=None)
    except FileExistsError as error:
        raise InputError(f"out={folder} is in use by another run: choose another out.") from error
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error
    return folder


def _unwritable(folder: Path, reason: str | None) -> InputError:
    return InputError(f"Cannot write to out={folder} ({reason}): choose another out.")
