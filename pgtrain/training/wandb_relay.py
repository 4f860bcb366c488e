"""The child process that talks to Weights & Biases. It imports nothing from pgtrain.

It reads JSON lines: what to open, then rows, then a summary and the files to upload.
It answers with JSON lines that say where the run is going, and whether Stop was pressed in its page.
"""

import json
import os
import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock
import wandb

CONNECT_SECONDS = 8
UPLOAD_SECONDS = 20
LEDGER = ".wandb_rows"
"""In the run's folder: how far W&B has been told, which after a kill is further than the checkpoint."""
Message = dict[str, Any]


class Feed:
    """Gives a W&B run each row once, however often the training is killed and resumed."""

    def __init__(self, run: wandb.Run, folder: Path, told: Message) -> None:
        """`told` has the [steps, updates] that the run has `reached`, and the `_step` that comes next."""
        self._run, self._folder, self._told = run, folder, told
        self._known = told["reached"]

    def log(self, row: Message) -> None:
        if (reached := [row["steps"], row["updates"]]) <= self._known:
            return
        step = self._told["_step"]
        self._run.log(row, step=step, commit=True)
        self._told = {"id": self._run.id, "reached": reached, "_step": None if step is None else step + 1}
        with suppress(OSError):
            partial = self._folder / f"{LEDGER}.partial"
            partial.write_text(json.dumps(self._told))
            partial.replace(self._folder / LEDGER)

    def conclude(self, summary: Message, files: list[str]) -> None:
        """The files are copied, since W&B's links would break if the folder were moved."""
        self._run.summary.update(summary)
        for file in (self._folder / name for name in files if (self._folder / name).exists()):
            copy = shutil.copy(file, self._run.dir)
            self._run.save(copy, base_path=self._run.dir, policy="end", glob=False)
            if file.suffix == ".png":
                self._run.summary[file.stem] = wandb.Image(str(file))


def read_ledger(folder: Path, run_id: str) -> Message | None:
    with suppress(OSError, ValueError):
        told: Message = json.loads((folder / LEDGER).read_text())
        return told if told["id"] == run_id else None
    return None


def _start(arguments: Message, goes_on: bool, stop: Callable[[], None]) -> tuple[wandb.Run, str]:
    """The run and, if it is offline against the user's wish, why."""
    settings = wandb.Settings(
        silent=True,
        console="off",
        init_timeout=CONNECT_SECONDS,
        finish_timeout=UPLOAD_SECONDS,
        finish_timeout_raises=True,
        x_disable_stats=True,  # They would describe this process, not the training.
        x_disable_meta=True,
        stop_fn=stop,
    )
    defaults = wandb.setup(settings).settings
    arguments["project"] = arguments["project"] or defaults.project or "pgtrain"
    arguments["resume"] = defaults.resume or "allow"
    mode: Any = arguments.pop("mode") or defaults.mode
    if mode in ("offline", "dryrun", "disabled"):
        return wandb.init(mode=mode, **arguments), ""
    try:
        if wandb.login(prompt=False, verify=False):
            # A later sync would give a resumable run's rows new steps, after those that the server has.
            may_exist = goes_on or (defaults.run_id and not defaults.sweep_id)
            return wandb.init(mode=mode, **arguments | ({} if may_exist else {"resume": None})), ""
        why = " (not logged in)"
    except Exception:
        why = " (the server did not answer, or refused the login)"
        wandb.teardown()
    return wandb.init(mode="offline", settings=settings, **arguments), why


def _sittings(run: wandb.Run) -> list[Path]:
    """The folders that hold this run's offline parts, in order. Each start or resume makes one."""
    files = Path(run.dir).parent.parent.glob("offline-run-*/*.wandb")
    return sorted(file for file in files if file.name == f"run-{run.id}.wandb")


def _told(run: wandb.Run, opening: Message) -> Message:
    """Online, the server knows best. A run from before the ledger was told all that its checkpoint holds."""
    told = {"reached": [], "_step": run.starting_step}
    if not run.offline and not run.disabled:
        reached = [run.summary.get(key, -1) for key in ("steps", "updates")]
        return told | ({"reached": reached} if opening["goes_on"] else {})
    if ledger := read_ledger(Path(opening["folder"]), run.id):
        return ledger | {"_step": ledger["_step"] or 0}
    if opening["goes_on"] and len(_sittings(run)) > 1 and (rows := opening["earlier"]):
        return {"reached": [rows[-1]["steps"], rows[-1]["updates"]], "_step": len(rows)}
    return told


def relay(opening: Message, answer: Callable[[Message], None]) -> None:
    run, why = _start(opening["init"], opening["goes_on"], lambda: answer({"stop": True}))
    if run.offline:
        unsynced = (file for file in _sittings(run) if not Path(f"{file}.synced").exists())
        here = Path(run.dir).parent
        answer(
            {"folders": [*dict.fromkeys(map(str, [*(file.parent for file in unsynced), here]))], "why": why}
        )
    else:
        answer({} if run.disabled else {"url": str(run.url)})
    run.config.update(opening["init"]["config"], allow_val_change=True)  # A resumed run may have more steps.
    run.define_metric("*", step_metric=opening["axis"])
    feed, summary = Feed(run, Path(opening["folder"]), _told(run, opening)), None
    for row in opening["earlier"]:
        feed.log(row)
    for line in (line for line in sys.stdin if line.endswith("\n")):  # A kill may cut the last one short.
        message = json.loads(line)
        if "row" in message:
            feed.log(message["row"])
        else:
            feed.conclude(summary := message["summary"], message["files"])
            break  # A process that was forked from the parent may hold the pipe open.
    unsent = {"folders": [str(Path(run.dir).parent)], "was_online": not run.offline}
    if not run.offline and run.settings.resume:
        unsent = {"failed": "the server stopped answering; resuming the run sends it the rest"}
    try:
        run.finish(exit_code=0 if summary else 1)
    except TimeoutError:
        answer(unsent | {"why": " at the end (the server stopped answering)"})
        return
    if not run.offline and opening["goes_on"]:  # Their rows have been sent, and a sync would repeat them.
        for file in _sittings(run):
            Path(f"{file}.synced").touch()


def main() -> None:
    for name in {"SIGUSR1", "SIGUSR2"} & set(dir(signal)):  # Slurm may warn every process of a job.
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    answers = os.dup(1)
    os.dup2(2, 1)  # Only answers may reach the parent's pipe.

    def answer(message: Message) -> None:
        with suppress(OSError):  # The parent may be gone.
            os.write(answers, f"{json.dumps(message)}\n".encode())

    try:
        opening = json.loads(input())
        lock = filelock.FileLock(Path(opening["folder"], f"{LEDGER}.lock"))
        with suppress(OSError):  # The child of a run that was stopped may still be uploading.
            lock.acquire(timeout=UPLOAD_SECONDS)
        relay(opening, answer)
        answer({"ended": True})
    except Exception as error:
        answer({"failed": " ".join(str(error).split())[:200]})


if __name__ == "__main__":
    main()
