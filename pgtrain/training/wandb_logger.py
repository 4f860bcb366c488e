"""Log to Weights & Biases through a child process, so that nothing it does can stall or stop training.

The child has no terminal to prompt on and no run to share with the next job of a sweep. It imports W&B while
this process compiles, and can be abandoned if the server never answers.
"""

import json
import logging
import queue
import shlex
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pgtrain.storage.files import LAST
from pgtrain.training.csv_logger import RunLogger
from pgtrain.training.wandb_settings import Wandb

log = logging.getLogger(__name__)
RELAY = Path(__file__).with_name("wandb_relay.py")
PATIENCE_SECONDS = 45


class WandbLogger(RunLogger):
    def __init__(
        self,
        settings: Wandb,
        folder: Path,
        config: dict[str, Any],
        axis: str,
        run_id: str,
        earlier: Sequence[Mapping[str, float]],
    ) -> None:
        super().__init__()
        self._folder = folder
        self._child = subprocess.Popen(
            [sys.executable, "-P", str(RELAY)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            text=True,
        )
        self._outbox: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()
        self._outbox.put(
            asdict(settings) | {"dir": str(folder.absolute()), "config": config, "axis": axis, "id": run_id}
        )
        for row in earlier:
            self.log_metrics(row)

    def _send(self) -> None:
        assert self._child.stdin
        with suppress(OSError), self._child.stdin as pipe:
            for message in iter(self._outbox.get, None):
                print(json.dumps(message), file=pipe, flush=True)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._outbox.put({"row": dict(metrics)})

    def conclude(self, summary: dict[str, Any]) -> None:
        if summary:
            self._outbox.put({"summary": summary, "checkpoint": LAST})
        self._outbox.put(None)
        if not summary:  # The child ends the W&B run by itself, and this process need not wait.
            self._sender.join(0.1)
            threading.Thread(target=self._outcome, daemon=True).start()
        elif outcome := self._outcome():
            self._tell(outcome)

    def _outcome(self) -> dict[str, str]:
        try:
            self._child.wait(PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        assert self._child.stdout
        with self._child.stdout as pipe:
            return dict(json.loads(pipe.readline() or '{"failed": "it did not finish"}'))

    def _tell(self, outcome: dict[str, str]) -> None:
        if "url" in outcome:
            log.info("W&B: %s", outcome["url"])
        elif "failed" in outcome:
            log.warning("W&B failed (%s). All results are in %s.", outcome["failed"], self._folder)
        else:
            run = shlex.quote(str(self._folder / "wandb" / outcome["folder"]))
            log.info("W&B ran offline%s. To upload: wandb sync %s", outcome["why"], run)
