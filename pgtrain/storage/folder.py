"""Claim a folder for a command's output, without ever overwriting an earlier one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import filelock
import yaml

from pgtrain.core.checks import InputError
from pgtrain.storage.files import (
    CONFIG,
    DECISIONS,
    EXPORT,
    FAILURE,
    METRICS,
    SCENARIOS,
    SUMMARY,
    SWEEP,
    set_aside,
    write_keeping,
    write_text,
)

LOCK, SIGNATURES = ".lock", ".slurm_jobs"
OUTPUTS = (
    CONFIG,
    SUMMARY,
    METRICS,
    SCENARIOS,
    SWEEP,
    DECISIONS,
    "curve.png",
    "policy.onnx",
    "policy.csv",
    "*.ckpt",
)
signature = ContextVar("signature", default="")
"""Under Slurm, which command of which job is running. Each folder that it writes to records that."""


def _output_in(folder: Path) -> Path | None:
    try:
        return next((file for pattern in OUTPUTS for file in folder.glob(pattern)), None)
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error


def check_unused(out: str | os.PathLike[str]) -> Path:
    folder = Path(out).expanduser()
    if used := _output_in(folder):
        resuming = ", or resume its run" * any(folder.glob("*.ckpt"))
        raise InputError(f"out={folder} already holds {used.name}: choose another out{resuming}.")
    return check_writable(folder)


def check_writable(out: str | os.PathLike[str]) -> Path:
    folder = Path(out).expanduser()
    try:
        nearest = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error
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


def claim(out: str | os.PathLike[str], config: dict[str, Any], name: str = CONFIG) -> Path:
    """Make the folder and write the config into it. Of two commands that race for it, one is refused."""
    folder = check_unused(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("x", encoding="utf-8") as file:
            _sign(folder)
            file.write(_as_yaml(config))
    except FileExistsError as error:
        raise InputError(f"out={folder} is in use by another run: choose another out.") from error
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error
    return folder


def claim_for(command: str, config: dict[str, Any]) -> Path:
    """The config's `out`, or else a new folder under runs/."""
    return claim(config["out"] or fresh_name(command), config)


def share_for_export(config: dict[str, Any]) -> Path:
    """As `claim_for`, but a folder that is in use is joined, and its config left alone."""
    if not config["out"] or not _output_in(folder := check_writable(config["out"])):
        return claim_for("export", config)
    write_keeping(folder / EXPORT, _as_yaml(config).encode())
    return folder


def check_free(out: str | os.PathLike[str] | None, resumed: Path | None) -> None:
    """Refuse now what a command would refuse after its work."""
    if resumed:
        with locked(resumed):
            pass
    elif out is not None:
        check_unused(out)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system lets go of the lock if this process is killed."""
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout as error:
        raise InputError(f"{folder} is in use by another run: wait for it, or choose another out.") from error
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error
    try:
        yield
    finally:
        lock.release()


def reopen(folder: Path, config: dict[str, Any], finished: bool) -> None:
    """Make a run's folder describe it as under way again."""
    write_text(folder / CONFIG, _as_yaml(config))
    (folder / FAILURE).unlink(missing_ok=True)
    for file in (folder / SUMMARY, folder / SCENARIOS):
        if not finished and file.exists():
            set_aside(file)
    _sign(folder)


def signatures(folder: Path) -> list[str]:
    try:
        return (folder / SIGNATURES).read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError):
        return []


def _sign(folder: Path) -> None:
    if signature.get() and (earlier := signatures(folder))[-1:] != [signature.get()]:
        write_text(folder / SIGNATURES, "".join(f"{line}\n" for line in (*earlier, signature.get())))


def make_room(folder: Path) -> None:
    """Move what an attempt has left into a hidden folder, so that the same command can start again."""
    with locked(folder):
        if left := [file for pattern in (*OUTPUTS, FAILURE) for file in folder.glob(pattern)]:
            aside = next(place for n in count(1) if not (place := folder / f".attempt_{n}").exists())
            try:
                aside.mkdir()
                for file in left:
                    file.rename(aside / f"earlier_{file.name}")
            except OSError as error:
                raise _unwritable(folder, error.strerror) from error


def record_failure(folder: Path, reason: str) -> None:
    with suppress(InputError):  # The disk may be what failed.
        write_text(folder / FAILURE, reason + "\n")


def _as_yaml(config: dict[str, Any]) -> str:
    return str(yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None))


def _unwritable(folder: Path, reason: str | None) -> InputError:
    return InputError(f"Cannot write to out={folder} ({reason}): choose another out.")
