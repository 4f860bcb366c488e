"""Go on where a Slurm job left off, when it is requeued and gives the same commands again.

A command signs its folder with the job's id and a digest of its settings. Only that command of that job may
take the folder up again, so an `out` that holds any other run is refused as always.
"""

import glob
import hashlib
import json
import logging
import math
import os
import signal
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pgtrain.core.checks import first_line
from pgtrain.storage import folder
from pgtrain.storage.files import LAST, SUMMARY
from pgtrain.training import cluster

log = logging.getLogger(__name__)
SCONTROL_SECONDS = 60
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def digest(settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, default=str).encode()).hexdigest()[:12]


def _array_element() -> str | None:
    """The SLURM_JOB_ID of an array's last element is the array's own, and would requeue every element."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    return f"{array}_{task}" if array and task else None


def _requeue(job: str) -> None:
    log.warning("Asking Slurm to requeue job %s, which will then go on from here.", job)
    try:
        answer = subprocess.run(
            ["scontrol", "requeue", job],
            capture_output=True,
            text=True,
            timeout=SCONTROL_SECONDS,
            check=False,
        )
        failure = (answer.stderr.strip() or "it failed").splitlines()[0] if answer.returncode else ""
    except (OSError, subprocess.TimeoutExpired) as error:
        failure = first_line(error)
    if failure:
        log.warning("warning: scontrol did not requeue the job (%s).", failure)


@contextmanager
def attempt(settings: Any, can_go_on: bool = True) -> Iterator[None]:
    """One command of a job. If SIGUSR1 ends it, which is Slurm's notice of the time limit, it is requeued."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        yield
        return
    requeues = can_go_on and not folder.signature.get() and cluster.is_first_rank()
    token = folder.signature.set(f"{job} {digest([settings, math.prod(cluster.launched_shape().values())])}")
    try:
        yield
    except SystemExit as stop:
        if requeues and stop.code == 128 + getattr(signal, "SIGUSR1", 0):
            _requeue(_array_element() or job)
        raise
    finally:
        folder.signature.reset(token)


def is_requeued() -> bool:
    return bool(cluster.variable("SLURM_RESTART_COUNT") and folder.signature.get())


def earlier_folder(patterns: Iterable[str]) -> Path | None:
    """Among the folders that match, the one that this attempt signed before the job was requeued."""
    if not is_requeued():
        return None
    found = (Path(name) for pattern in patterns for name in sorted(glob.glob(pattern), reverse=True))  # noqa: PTH207
    return next((home for home in found if folder.signature.get() in folder.signatures(home)), None)


def is_finished(home: Path) -> bool:
    with suppress(OSError, ValueError):
        return bool(json.loads((home / SUMMARY).read_bytes()).get("finished", True))
    return False


def is_over(home: Path) -> bool:
    """Whether this attempt's run has finished, or a later command has taken it further."""
    return is_finished(home) or folder.signatures(home)[-1] != folder.signature.get()


def can_resume(home: Path) -> bool:
    """If the job was stopped before its first checkpoint, this makes room for a new start."""
    if (home / LAST).exists():
        return True
    if cluster.is_first_rank():
        folder.make_room(home)
    return False


def survives(train: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorates a function with the keywords `out` and `resume`. In a requeued job it resumes its `out`."""

    @wraps(train)
    def resuming(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        out: Any = keywords.get("out")
        with attempt("python", can_go_on=bool(out or keywords.get("resume"))):
            if isinstance(out, str | os.PathLike):
                home = earlier_folder([glob.escape(str(Path(out).expanduser()))])
                if home and can_resume(home):
                    keywords["resume"] = home
            return train(*arguments, **keywords)

    return resuming
