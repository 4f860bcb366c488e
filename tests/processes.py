"""Real processes to signal and kill. They are forked, so they need not import and compile again.

As a script, `python tests/processes.py 50` kills a run that many times, and checks what each kill leaves.
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

from helpers import assert_same_run

import pgtrain
from pgtrain.cli.main import main


def start(*arguments, before=lambda: None):
    """A process that runs a command. What it prints goes to printed.txt."""

    def command():
        sys.stdout = sys.stderr = Path("printed.txt").open("a", buffering=1)  # noqa: SIM115
        signal.signal(signal.SIGINT, signal.default_int_handler)
        before()
        os._exit(main([str(item) for item in arguments]))

    Path("printed.txt").write_text("")
    process = multiprocessing.get_context("fork").Process(target=command, name="command")
    process.start()
    return process


def finish(process):
    """Its exit status, and what it printed."""
    process.join(120)
    process.kill()
    return process.exitcode, Path("printed.txt").read_text(errors="replace")


def wait_for_a_save(folder, running):
    """Return once last.ckpt has been written anew."""
    file, deadline = Path(folder, "last.ckpt"), time.monotonic() + 120
    stamp = file.exists() and file.stat().st_mtime_ns
    while running() and (file.exists() and file.stat().st_mtime_ns) == stamp:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def survives_kills(kills):
    """Kill a run at random moments, resuming it each time. It must end as one that was left alone."""
    settings = [f"steps={3_000_000 * (kills + 3)}", f"log_points={30 * kills}", "logger=csv"]
    assert main(["train", *settings, "out=calm"]) == 0
    arguments, moments = [*settings, "checkpoint_seconds=0", "out=stormy"], random.Random(0)
    for _ in range(kills):
        process = start("train", *arguments)
        wait_for_a_save("stormy", process.is_alive)
        time.sleep(moments.uniform(0, 0.15))
        process.kill()
        assert finish(process)[0] == -signal.SIGKILL
        for name in ("last.ckpt", "best.ckpt"):
            pgtrain.load_policy(Path("stormy", name))
        arguments = ["resume=stormy"]
    assert main(["train", *arguments]) == 0
    assert_same_run("calm", "stormy")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        survives_kills(int(sys.argv[1]))
    print(f"The run ended bit for bit the same after {sys.argv[1]} kills.")
