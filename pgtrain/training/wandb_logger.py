"""A run's part in Weights & Biases, through Lightning's `WandbLogger`. No failure of W&B reaches training.

Each start or resume is a sitting, and W&B gives each a folder. A resumed run must send every row once:

- Online, the server's summary says how far it has been told.
- Offline, W&B holds rows in memory, so a sitting that is killed leaves few of them or none. One that ends in
  good order is marked with its last position. The next sends what follows that, and sets the others aside.
"""

import glob
import logging
import os
import secrets
import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import WandbLogger

from pgtrain.core.checks import first_line
from pgtrain.storage.files import LAST, write_text
from pgtrain.training.halting import Halt
from pgtrain.training.wandb_settings import Wandb

log = logging.getLogger(__name__)
CONNECT_SECONDS, UPLOAD_SECONDS = 8, 20
REACHED, INCOMPLETE = "reached.txt", "incomplete"
_uses_of_given_ids: Counter[str] = Counter()


def open_run() -> Any:
    """The run of the user's own `wandb.init`, if there is one."""
    return getattr(sys.modules.get("wandb"), "run", None)


def run_id(earlier: str | None) -> str:
    """The id that the user or `wandb agent` has chosen, or else that of the run being resumed, or a new one.

    WANDB_RUN_ID names one run, so a script's second gets the suffix -2.
    """
    if run := open_run():
        return str(run.id)
    if not (given := os.environ.get("WANDB_RUN_ID")):
        return earlier or secrets.token_hex(4)
    if earlier and given in (earlier, earlier.rpartition("-")[0]):
        return earlier
    _uses_of_given_ids[given] += 1
    return given if _uses_of_given_ids[given] == 1 else f"{given}-{_uses_of_given_ids[given]}"


@dataclass(frozen=True)
class Sitting:
    """What W&B needs to know of a start or a resume."""

    folder: Path
    config: dict[str, Any]
    axis: str
    run_id: str
    resumed_at: float | None
    """The position of the checkpoint's last row, if the W&B run of this id has been logged to before."""
    halt: Halt


class WandbRun:
    """If the user has opened a run in this process, that is logged to and left open."""

    def __init__(self, settings: Wandb, sitting: Sitting) -> None:
        self._sitting, self._failure, self._why_offline = sitting, "", ""
        self._home = Path(os.environ.get("WANDB_DIR") or sitting.folder).expanduser().absolute()
        self._is_ours, self._starts_the_service = not open_run(), "WANDB_SERVICE" not in os.environ
        self._logger: WandbLogger | None = None
        self._reached = -1.0
        with self._guarded():
            if self._is_ours:
                self._start(settings)
            else:
                self._join(settings)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # W&B may fail in any way.
            if not self._failure:
                self._failure = first_line(error)
                log.warning("W&B failed (%s). All results go to %s.", self._failure, self._sitting.folder)

    def _start(self, settings: Wandb) -> None:
        sitting, defaults = self._sitting, self._start_the_service()
        self._home.mkdir(parents=True, exist_ok=True)
        options = asdict(settings) | {
            "project": settings.project or defaults.project or "pgtrain",
            "mode": settings.mode or defaults.mode,
            "id": sitting.run_id,
            "save_dir": self._home,
        }
        # A sync appends a resumable run's rows to the server's. Any other's take the place of those.
        is_named = defaults.run_id and not defaults.sweep_id and sitting.resumed_at is None
        resume = defaults.resume or ("allow" if is_named else None)
        if options["mode"] not in ("offline", "dryrun", "disabled"):
            self._connect(options | {"resume": resume if sitting.resumed_at is None else "allow"})
        if self._logger is None:
            if sitting.resumed_at is not None:
                self._reached = self._take_stock_offline()
            mode = "disabled" if options["mode"] == "disabled" else "offline"
            self._open(options | {"mode": mode, "resume": "allow" if self._reached >= 0 else resume})

    def _connect(self, options: dict[str, Any]) -> None:
        import wandb

        try:
            if not wandb.login(prompt=False, verify=False):
                self._why_offline = " (not logged in)"
                return
            run = self._open(options)
        except Exception as error:
            self._why_offline = f" (the server did not answer, or refused the run: {first_line(error)})"
            self._stop_the_service()
            return
        if self._sitting.resumed_at is not None:
            self._reached = run.summary.get(self._sitting.axis, -1)

    def _open(self, options: dict[str, Any]) -> Any:
        import wandb

        def stop() -> None:  # Not a method, since W&B makes deep copies of its settings.
            self._sitting.halt.reason = "Stop in W&B's page"

        self._start_the_service()
        settings = wandb.Settings(
            silent=True,
            console="off",
            init_timeout=CONNECT_SECONDS,
            finish_timeout=UPLOAD_SECONDS,
            finish_timeout_raises=True,
            x_disable_stats=True,  # Probing the machine would delay every run.
            x_disable_meta=True,
            stop_fn=stop,
        )
        logger = WandbLogger(**options, config=self._sitting.config, settings=settings)
        logger.log_hyperparams(self._sitting.config)  # A resumed run may have more steps.
        self._logger = logger
        return logger.experiment

    def _join(self, settings: Wandb) -> None:
        if names := ", ".join(key for key, value in asdict(settings).items() if value is not None):
            log.warning("warning: logging to the W&B run that is open, which keeps its own %s.", names)
        run, sitting = open_run(), self._sitting
        self._logger = WandbLogger(experiment=run)
        self._logger.log_hyperparams({"pgtrain": sitting.config})
        if sitting.resumed_at is not None:
            self._reached = max(run.summary.get(sitting.axis, -1), sitting.resumed_at)

    def _logs(self, pattern: str) -> list[Path]:
        """The log file of each sitting whose folder matches, in order."""
        files = (self._home / "wandb").glob(f"{pattern}/run-{glob.escape(self._sitting.run_id)}.wandb")
        return sorted((file for file in files if not file.parent.is_symlink()), key=lambda file: file.parent)

    def _take_stock_offline(self) -> float:
        """How far the complete sittings reach. The others' rows are about to be logged again."""
        for file in self._logs("offline-run-*"):
            if not file.with_name(REACHED).exists():
                (aside := self._home / "wandb" / INCOMPLETE).mkdir(exist_ok=True)
                file.parent.rename(aside / file.parent.name)
        marks = (file.with_name(REACHED) for file in self._logs("*"))
        return max((float(mark.read_text()) for mark in marks if mark.exists()), default=-1)

    def log_row(self, row: dict[str, float]) -> None:
        position = row[self._sitting.axis]
        if self._logger and not self._failure and position > self._reached:
            with self._guarded():
                self._logger.log_metrics(row, int(position))
                self._reached = position

    def conclude(self, summary: dict[str, Any]) -> None:
        """The summary of a run that was stopped, or that failed, is empty."""
        if self._logger:
            run = self._logger.experiment
            with self._guarded():
                self._attach(run, summary)
            if self._is_ours:
                with self._guarded():
                    self._finish(run, exit_code=0 if summary else 1)
        if self._is_ours:
            self._stop_the_service()

    def _attach(self, run: Any, summary: dict[str, Any]) -> None:
        """The files are copied, since W&B's links would break if the folder were moved."""
        import wandb

        if run.disabled:
            return
        run.summary.update(summary)
        checkpoint, curve = self._sitting.folder / LAST, self._sitting.folder / "curve.png"
        if summary and curve.exists():
            run.summary["curve"] = wandb.Image(str(curve))
        for file in (checkpoint, curve) if summary else (checkpoint,):
            if file.exists():
                run.save(shutil.copy(file, run.dir), base_path=run.dir, policy="end", glob=False)

    def _finish(self, run: Any, exit_code: int) -> None:
        """Its lines are warnings, which Python shows even where nobody has set logging up."""
        if run.disabled:
            run.finish()
            return
        here, is_offline, resume = Path(run.dir).parent, run.offline, run.settings.resume
        url = None if is_offline else run.url
        try:
            run.finish(exit_code=exit_code)
        except TimeoutError:
            remedy = "Resuming the run sends it the rest." if resume else _how_to_upload([here], online=True)
            log.warning("W&B's server stopped answering. %s", remedy)
            return
        write_text(here / REACHED, f"{self._reached}\n")
        unsynced = [file for file in self._logs("offline-run-*") if not Path(f"{file}.synced").exists()]
        if is_offline:
            folders = [file.parent for file in unsynced] or [here]
            log.warning("W&B ran offline%s. %s", self._why_offline, _how_to_upload(folders))
            return
        log.warning("W&B: %s", url)
        if self._sitting.resumed_at is not None and not self._failure:
            for file in unsynced:  # Their rows have now been sent, and a sync would repeat them.
                Path(f"{file}.synced").touch()

    def _start_the_service(self) -> Any:
        """Returns the settings that W&B has from its variables and files."""
        import wandb

        return wandb.setup(wandb.Settings(silent=True) if self._starts_the_service else None).settings

    def _stop_the_service(self) -> None:
        """W&B reads its variables when its service starts, and the next job of a sweep may have others."""
        import wandb

        if self._starts_the_service:
            with suppress(Exception):
                wandb.teardown()


def _how_to_upload(folders: list[Path], online: bool = False) -> str:
    here = Path.cwd()
    names = [str(folder.relative_to(here) if folder.is_relative_to(here) else folder) for folder in folders]
    flags = ["--no-skip-online"] if online else []
    return f"To upload: {shlex.join(['wandb', 'sync', *flags, *names])}"
