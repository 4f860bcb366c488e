"""Steps a second of two one-thread ranks against one, on a neural run."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import UNSCORED, side_by_side

RUN = (
    "env=criss_cross",
    "policy.hidden=[64,64]",
    "algo.critic_hidden=[64,64]",
    "algo.paths=256",
    "algo.warm_up=0",
)


def summary(ranks: int) -> dict:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pgtrain", "train", *RUN, *UNSCORED, "logger=csv", f"out={out}"]
        command += [f"trainer.devices={ranks}", f"steps={ranks * 2e6}"]
        subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True, capture_output=True)
        return json.loads(Path(out, "summary.json").read_text())


def main() -> None:
    def speed(ranks: int) -> float:
        done = summary(ranks)
        print(f"  {ranks}: {1000 * done['train_seconds'] / done['updates']:.1f} ms an update", flush=True)
        return done["steps"] / done["train_seconds"]

    side_by_side("two ranks against one", lambda: speed(2), lambda: speed(1), rounds=3)
