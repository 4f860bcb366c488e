"""Log to Weights & Biases through a child process, so that nothing it does can stall or stop training.

The child has no terminal to prompt on and no run to share with the next job of a sweep. It imports W&B while
this process compiles, and can be abandoned if the server never answers. Where the user has opened a W&B run
in this process, that is logged to instead.
"""

import json
import logging
import os
import queue
import shlex
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pgtrain.storage.files import LAST
from pgtrain.training.csv_logger import Row, RunLogger
from pgtrain.training.halting import Halt
from pgtrain.training.module import PolicyTraining
from pgtrain.training.wandb_settings import Wandb

log = logging.getLogger(__name__)
RELAY = Path(__file__).with_name("wandb_relay.py")
PATIENCE_SECONDS = 45


def open_run() -> Any:
    """The run of the user's own `wandb.init`, if there is one."""
    return getattr(sys.modules.get("wandb"), "run", None)


def given_id() -> str | None:
    """The run id that the user or `wandb agent` has chosen."""
    return str(run.id) if (run := open_run()) else os.environ.get("WANDB_RUN_ID")


class _ToWandb(RunLogger):
    def __init__(
        self,
        settings: Wandb,
        folder: Path,
        config: dict[str, Any],
        axis: str,
        *,
        earlier: Sequence[Row],
        run_id: str,
        goes_on: bool,
        module: PolicyTraining,
        halt: Halt,
    ) -> None:
        """With `goes_on`, the W&B run of this id may hold some of the rows already."""
        super().__init__()
        self._folder, self._module, self._halt = folder, module, halt
        home = Path(os.environ.get("WANDB_DIR") or folder).expanduser().absolute()
        init = asdict(settings) | {"dir": str(home), "config": config, "id": run_id}
        opening = {"init": init, "folder": str(folder.absolute()), "axis": axis, "goes_on": goes_on}
        self._open(opening | {"earlier": list(earlier)})

    def _open(self, opening: dict[str, Any]) -> None:
        raise NotImplementedError

    def log_metrics(self, metrics: Row, step: int | None = None) -> None:
        learner, numbers = self._module.learner, {}
        for key, value in metrics.items():
            with suppress(TypeError, ValueError, RuntimeError):
                numbers[key] = float(value)
        self.log_row(numbers | {"steps": learner.steps, "updates": learner.updates})


def _files(summary: dict[str, Any]) -> list[str]:
    return [LAST, "curve.png"] if summary else [LAST]


class WandbLogger(_ToWandb):
    def _open(self, opening: dict[str, Any]) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", str(RELAY)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={key: value for key, value in os.environ.items() if key != "WANDB_SERVICE"},
            start_new_session=True,
            text=True,
        )
        self._heard: dict[str, Any] = {}
        self._outbox: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._outbox.put(opening)
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._sender.start()
        self._listener.start()

    def _send(self) -> None:
        assert self._child.stdin
        with suppress(OSError), self._child.stdin as pipe:
            for message in iter(self._outbox.get, None):
                print(json.dumps(message), file=pipe, flush=True)

    def _listen(self) -> None:
        assert self._child.stdout
        with self._child.stdout as pipe:
            for answer in map(json.loads, pipe):
                self._heard |= answer
                if "stop" in answer:
                    self._halt.reason = "Stop in W&B's page"
                if answer.keys() & {"ended", "failed"}:  # W&B's own processes may hold the pipe open.
                    break
        self._child.wait()

    def log_row(self, row: Row) -> None:
        self._outbox.put({"row": dict(row)})

    def conclude(self, summary: dict[str, Any]) -> None:
        self._outbox.put({"summary": summary, "files": _files(summary)})
        self._outbox.put(None)
        if summary:
            self._wait()
        else:  # The child ends the W&B run by itself, and this process need not wait.
            self._sender.join(0.1)
            threading.Thread(target=self._wait, daemon=True).start()
        self._tell(self._heard if "ended" in self._heard or not summary else self._unfinished())

    def _wait(self) -> None:
        self._listener.join(PATIENCE_SECONDS)
        self._child.kill()

    def _unfinished(self) -> dict[str, Any]:
        return {"failed": "it did not finish"} | self._heard

    def _tell(self, outcome: dict[str, Any]) -> None:
        """As warnings, which Python shows even where nobody has set logging up."""
        if "failed" in outcome:
            log.warning("W&B failed (%s). All results are in %s.", outcome["failed"], self._folder)
        elif "folders" in outcome:
            flags = ["--no-skip-online"] * outcome.get("was_online", False)
            command = shlex.join(["wandb", "sync", *flags, *map(_as_typed, outcome["folders"])])
            log.warning("W&B ran offline%s. To upload: %s", outcome["why"], command)
        elif "url" in outcome:
            log.warning("W&B: %s", outcome["url"])


def _as_typed(folder: str) -> str:
    return str(Path(folder).relative_to(Path.cwd())) if Path(folder).is_relative_to(Path.cwd()) else folder


class OpenRunLogger(_ToWandb):
    """The run is the user's: they number its steps, may have keys of their own in its config, and end it."""

    def _open(self, opening: dict[str, Any]) -> None:
        from pgtrain.training.wandb_relay import Feed, read_ledger

        self._run, self._axis, self._charted = open_run(), opening["axis"], set[str]()
        ignored = (key for key in asdict(Wandb()) if opening["init"][key] is not None)
        if names := ", ".join(ignored):
            log.warning("warning: logging to the W&B run that is open, which keeps its own %s.", names)
        self._run.config.update({"pgtrain": opening["init"]["config"]}, allow_val_change=True)
        told = read_ledger(self._folder, self._run.id) or {"reached": []}
        self._feed = Feed(self._run, self._folder, told | {"_step": None})
        for row in opening["earlier"]:
            self.log_row(row)

    def log_row(self, row: Row) -> None:
        for key in row.keys() - self._charted - {self._axis}:
            self._run.define_metric(key, step_metric=self._axis)
            self._charted.add(key)
        self._feed.log(dict(row))

    def conclude(self, summary: dict[str, Any]) -> None:
        if open_run() is self._run:
            self._feed.conclude(summary, _files(summary))
