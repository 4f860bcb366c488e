"""What a command does when its Slurm job has been requeued."""

import glob
import logging
from pathlib import Path
from typing import Any

from pgtrain.cli.composing import Composition
from pgtrain.cli.config import quoted
from pgtrain.storage import folder
from pgtrain.training import cluster, requeueing

log = logging.getLogger(__name__)
DEFINING = ("env", "policy", "algo", "seed", "steps", "engine", "resume")
UNNAMED = "runs/*"


def identity(composed: Composition) -> list[Any]:
    """What tells it from the job's other commands. Names that hold the date, say, must not count."""
    config = composed.config
    return [composed.command, config.get("trainer", {}).get("devices"), *map(config.get, DEFINING)]


def what_is_left(composed: Composition) -> Composition | None:
    """A run goes on from its checkpoint, unless it has finished. Any other command starts again."""
    command, config = composed.command, composed.config
    if not requeueing.is_requeued() or command == "export" or not (command == "train" or config.get("out")):
        return composed
    patterns = [composed.resolver.pattern(composed.out_key) if composed.out_key else UNNAMED]
    if config.get("resume") is not None:
        patterns.append(glob.escape(str(Path(str(config["resume"])).expanduser())))
    if not (home := requeueing.earlier_folder(patterns)):
        return composed
    again, is_first = [*composed.overrides, f"out={quoted(str(home))}"], cluster.is_first_rank()
    if command != "train":
        folder.make_room(home)
    elif requeueing.is_over(home):
        if is_first:
            log.info("The job was requeued, and the run in %s had finished: it is left as it is.", home)
        return None
    elif requeueing.can_resume(home):
        if is_first:
            log.info("The job was requeued, so the run in %s goes on.", home)
        again.append(f"resume={quoted(str(home))}")
    return Composition(command, again)
