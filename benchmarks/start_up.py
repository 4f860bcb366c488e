"""Seconds for whole processes, and for the response to a signal."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import spread

COMMAND = [sys.executable, "-P", "-m", "pgtrain"]
LOAD = """
import glob, time, torch
started = time.perf_counter()
import pgtrain
pgtrain.load_policy(glob.glob("runs/*")[0])
print(time.perf_counter() - started)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        variables = {
            "WANDB_MODE": "offline",
            "WANDB_ERROR_REPORTING": "false",
            "NUMBA_CACHE_DIR": f"{folder}/cache",
        }
        options = {"cwd": folder, "env": os.environ | variables, "stderr": subprocess.DEVNULL}

        def seconds(*command: str) -> float:
            started = time.perf_counter()
            subprocess.check_output(command, **options)
            return time.perf_counter() - started

        def stopping(attempt: int) -> float:
            process = subprocess.Popen([*COMMAND, "train", "steps=1e12", f"out=long{attempt}"], **options)
            while process.poll() is None and not Path(folder, f"long{attempt}", "last.ckpt").exists():
                time.sleep(0.5)
            started = time.perf_counter()
            process.terminate()
            process.wait()
            return time.perf_counter() - started

        print(f"pgtrain --help: {spread([seconds(*COMMAND, '--help') for _ in range(5)], '.2f')}")
        print(f"the default run, cold: {seconds(*COMMAND, 'train'):.1f}")
        print(f"the default run, warm: {spread([seconds(*COMMAND, 'train') for _ in range(3)], '.1f')}")
        loads = [float(subprocess.check_output([sys.executable, "-c", LOAD], **options)) for _ in range(3)]
        print(f"load_policy, after importing torch: {spread(loads, '.3f')}")
        print(f"from SIGTERM to exit: {spread([stopping(attempt) for attempt in range(3)], '.2f')}")
        time.sleep(3)  # W&B is still closing its files.
