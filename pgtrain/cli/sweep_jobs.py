"""What one job of a sweep does, wherever a launcher runs it."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from pgtrain.cli import config
from pgtrain.cli.dispatch import as_a_command, execute
from pgtrain.inputs.checks import InputError, first_line
from pgtrain.storage import folder
from pgtrain.storage.files import CONFIG, FAILURE, LAST, METRICS, SUMMARY

DONE, STOPPED = "done", "stopped"


@dataclass
class Jobs:
    """Hydra sweeps over a job's number alone, so that a job reads its overrides as any command does."""

    command: str
    overrides: list[list[str]]
    folders: list[Path]
    stop_file: Path | None
    """Jobs in other processes save and end when this appears."""

    def __call__(self, numbered: DictConfig) -> str:
        """Run one job, or go on with it, and say how it ended."""
        home = self.folders[numbered.job]
        if (home / SUMMARY).exists() and json.loads((home / SUMMARY).read_bytes()).get("finished", True):
            return DONE
        if self.stop_file and self.stop_file.exists():
            return STOPPED
        print(f"\njob {numbered.job + 1} of {len(self.folders)}: {home.name}", flush=True)
        try:
            with as_a_command(), self._watching():
                return self._attempt(self.overrides[numbered.job], home)
        except (KeyboardInterrupt, SystemExit):
            if self.stop_file is None:
                raise
            return STOPPED

    def _attempt(self, overrides: list[str], home: Path) -> str:
        try:
            if self.command == "train" and (home / LAST).exists():
                overrides = [*overrides, f"resume={home}"]
            else:
                for name in (CONFIG, FAILURE, METRICS):  # An earlier attempt may have got no further.
                    (home / name).unlink(missing_ok=True)
            execute(self.command, overrides)
        except Exception as error:
            unexpected = f"{type(error).__name__}: {first_line(error)}"
            reason = str(error) if isinstance(error, InputError) else unexpected
            if not (home / CONFIG).exists():
                folder.claim(home, config.compose(self.command, overrides))
            folder.record_failure(home, reason)
            return f"failed: {reason}"
        return DONE

    @contextmanager
    def _watching(self) -> Iterator[None]:
        over = threading.Event()

        def watch(file: Path) -> None:
            while not over.wait(0.1):
                if file.exists():
                    signal.raise_signal(signal.SIGINT)
                    return

        if self.stop_file and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            threading.Thread(target=watch, args=[self.stop_file], daemon=True).start()
        try:
            yield
        finally:
            over.set()
