"""What a command does when its Slurm job has been requeued."""

import glob
import logging
import re
from pathlib import Path
from typing import Any

from pgtrain.cli.composing import Composition
from pgtrain.storage import folder
from pgtrain.training import cluster, requeueing

log = logging.getLogger(__name__)
DEFINING = ("env", "policy", "algo", "seed", "steps", "seconds", "engine", "resume")


def identity(composed: Composition) -> list[Any]:
    """What tells it from the job's other commands. Names that hold the date, say, must not count."""
    config = composed.config
    return [composed.command, config.get("trainer", {}).get("devices"), *map(config.get, DEFINING)]


def pattern(out: object, is_dated: bool) -> str:
    """A glob for the folder that an earlier attempt had, at whatever time it began."""
    if out is None:
        return "runs/*"
    escaped = glob.escape(str(Path(str(out)).expanduser()))
    return re.sub(r"\d+|(?<!\d)$", "*", escaped) if is_dated else escaped


def what_is_left(composed: Composition) -> Composition | None:
    """A run goes on from its checkpoint, unless it has finished. Any other command starts again."""
    command, config = composed.command, composed.config
    if not requeueing.is_requeued() or command == "export" or not (command == "train" or config.get("out")):
        return composed
    patterns = [pattern(config["out"], composed.is_dated)]
    if config.get("resume") is not None:
        patterns.append(pattern(config["resume"], is_dated=False))
    if not (home := requeueing.earlier_folder(patterns)):
        return composed
    again, is_first = composed.with_keys(out=home), cluster.is_first_rank()
    if command != "train":
        folder.make_room(home)
    elif requeueing.is_over(home):
        if is_first:
            log.info("The job was requeued, and the run in %s had finished: it is left as it is.", home)
        return None
    elif requeueing.can_resume(home):
        if is_first:
            log.info("The job was requeued, so the run in %s goes on.", home)
        again = again.with_keys(resume=home)
    return again
