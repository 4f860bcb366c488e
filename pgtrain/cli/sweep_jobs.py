"""What one job of a sweep does, wherever a launcher runs it."""

import json
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from pgtrain.cli.composing import Composition
from pgtrain.cli.config import compose, quoted
from pgtrain.cli.dispatch import as_a_command, execute
from pgtrain.inputs.checks import InputError, first_line
from pgtrain.storage import folder
from pgtrain.storage.files import CONFIG, FAILURE, LAST, METRICS
from pgtrain.training import cluster, requeueing, signals

DONE, STOPPED = "done", "stopped"
STOP_FILE = ".stop"


def folder_name(number: int, count: int, varied: list[str]) -> str:
    plain = re.sub(r"[^\w.-]+", "-", "_".join(varied))[:80].strip("-")
    return f"{number:0{len(str(count - 1))}}_{plain}".rstrip("_")


def overrides_of(numbered: DictConfig) -> list[str]:
    """See `launching.JobLoader`."""
    return list(json.loads(bytes.fromhex(numbered.job)))


@dataclass
class Worker:
    """A job reads its overrides as any command does."""

    command: str
    home: Path
    is_elsewhere: bool
    """Whether jobs run in other processes. Those save and end when the sweep's stop file appears."""

    def run(self, overrides: list[str], out: Path, number: int, count: int) -> str:
        """Run one job, or go on with it, and say how it ended."""
        if requeueing.is_finished(out):
            return DONE
        if self._is_stopped():
            return STOPPED
        print(f"\njob {number + 1} of {count}: {out.name}", flush=True)
        placed = [f"hydra.sweep.dir={quoted(str(self.home))}", f"out={quoted(str(out))}"]
        try:
            with as_a_command(), self._watching():
                return self._attempt([*overrides, *placed], out)
        except (KeyboardInterrupt, SystemExit):
            # submitit ends a job that it has requeued in this way, and would take any answer for the last.
            if not self.is_elsewhere or (signals.is_under_submitit() and not self._is_stopped()):
                raise
            return STOPPED

    def _is_stopped(self) -> bool:
        return self.is_elsewhere and (self.home / STOP_FILE).exists()

    def _attempt(self, overrides: list[str], out: Path) -> str:
        try:
            if self.command == "train" and (out / LAST).exists():
                overrides = [*overrides, f"resume={quoted(str(out))}"]
            elif cluster.is_first_rank():
                for name in (CONFIG, FAILURE, METRICS):  # An earlier attempt may have got no further.
                    (out / name).unlink(missing_ok=True)
            execute(self.command, overrides)
        except Exception as error:
            unexpected = f"{type(error).__name__}: {first_line(error)}"
            reason = str(error) if isinstance(error, InputError) else unexpected
            if cluster.is_first_rank():
                if not (out / CONFIG).exists():
                    folder.claim(out, compose(self.command, overrides))
                folder.record_failure(out, reason)
            return f"failed: {reason}"
        return DONE

    @contextmanager
    def _watching(self) -> Iterator[None]:
        over = threading.Event()

        def watch() -> None:
            while not over.wait(0.1):
                if self._is_stopped():
                    signal.raise_signal(signal.SIGINT)
                    return

        if self.is_elsewhere and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()


@dataclass
class Jobs:
    """The task of a sweep over every combination."""

    worker: Worker
    folders: list[Path]

    def __call__(self, numbered: DictConfig) -> str:
        number = numbered.number
        return self.worker.run(overrides_of(numbered), self.folders[number], number, len(self.folders))


def numbering(number: int) -> list[str]:
    return [f"hydra.job.num={number}", f"hydra.job.id={number}"]


def wandb_group(job: Composition, home: Path) -> list[str]:
    """A sweep's runs share a group, unless the user has named one."""
    is_open = job.config.get("logger", {}).get("group", "") is None and not job.config["resume"]
    return [f"logger.group={quoted(home.absolute().name.lstrip('.'))}"] * is_open
