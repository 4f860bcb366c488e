"""The child process that talks to Weights & Biases. It imports nothing from pgtrain.

It reads JSON lines: the arguments of `wandb.init`, then rows, then a summary unless the run failed.
It answers with one line that says where the run went.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import wandb

CONNECT_SECONDS = 8
UPLOAD_SECONDS = 20


def start(arguments: dict[str, Any]) -> tuple[wandb.Run, str]:
    """The run and, if it is offline against the user's wish, why."""
    settings = wandb.Settings(
        silent=True,
        console="off",
        init_timeout=CONNECT_SECONDS,
        finish_timeout=UPLOAD_SECONDS,
        finish_timeout_raises=True,
        x_disable_stats=True,  # They would describe this process, not the training.
        x_disable_meta=True,
    )
    defaults = wandb.setup(settings).settings
    arguments["project"] = arguments["project"] or defaults.project or "pgtrain"
    mode: Any = arguments.pop("mode") or defaults.mode
    if mode in ("offline", "dryrun", "disabled"):
        return wandb.init(mode=mode, **arguments), ""
    try:
        if wandb.login(prompt=False, verify=False):
            return wandb.init(mode=mode, resume="allow", **arguments), ""
        why = " (not logged in)"
    except Exception:
        why = " (the server did not answer, or refused the login)"
        wandb.teardown()
    return wandb.init(mode="offline", settings=settings, **arguments), why


def relay() -> dict[str, str]:
    arguments = json.loads(input())
    folder = Path(arguments["dir"])
    axis = arguments.pop("axis")
    run, why = start(arguments)
    run.config.update(arguments["config"], allow_val_change=True)  # A resumed run may have more steps.
    run.define_metric("*", step_metric=axis)
    finished = False
    for line in sys.stdin:
        message = json.loads(line)
        if "row" in message:
            run.log(message["row"])
        else:
            run.summary.update(message["summary"])
            run.save(folder / message["checkpoint"], base_path=folder, policy="end", glob=False)
            finished = True
    where = {"folder": Path(run.dir).parent.name, "why": why}
    outcome = {} if run.disabled else where if run.offline else {"url": str(run.url)}
    try:
        run.finish(exit_code=0 if finished else 1)
    except TimeoutError:
        return where | {"why": " at the end (the server stopped answering)"}
    return outcome


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # Only the answer may reach the parent's pipe.
        try:
            print(json.dumps(relay()), file=answer)
        except Exception as error:
            print(json.dumps({"failed": " ".join(str(error).split())[:200]}), file=answer)
