"""Seconds for whole processes, and for the response to a signal.

`start_up:commands` and `start_up:overhead` run one part.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import spread
from benchmarks.processes import PGTRAIN, PROBLEMS, measured, pgtrain, variables

BUILT_IN = ("env=lost_sales",)
PLAIN = ("env=custom", "env._target_=own_model.LostSales", "env.lead=2", "env.penalty=4")
EDIT = ("cost = left +", "cost = 1.1 * left +")
LOAD = """
import glob, time, torch
started = time.perf_counter()
import pgtrain
pgtrain.load_policy(glob.glob("runs/*")[0])
print(time.perf_counter() - started)
"""


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": variables(Path(folder, "caches")), "stderr": subprocess.DEVNULL}

        def seconds(*command: str) -> float:
            started = time.perf_counter()
            subprocess.check_output(command, **options)
            return time.perf_counter() - started

        def stopping(attempt: int) -> float:
            process = subprocess.Popen([*PGTRAIN, "train", "steps=1e12", f"out=long{attempt}"], **options)
            while process.poll() is None and not Path(folder, f"long{attempt}", "last.ckpt").exists():
                time.sleep(0.5)
            started = time.perf_counter()
            process.terminate()
            process.wait()
            return time.perf_counter() - started

        print(f"pgtrain --help: {spread([seconds(*PGTRAIN, '--help') for _ in range(5)], '.2f')}")
        print(f"the default run, cold: {seconds(*PGTRAIN, 'train'):.1f}")
        print(f"the default run, warm: {spread([seconds(*PGTRAIN, 'train') for _ in range(3)], '.1f')}")
        loads = [float(subprocess.check_output([sys.executable, "-c", LOAD], **options)) for _ in range(3)]
        print(f"load_policy, after importing torch: {spread(loads, '.3f')}")
        print(f"from SIGTERM to exit: {spread([stopping(attempt) for attempt in range(3)], '.2f')}")
        time.sleep(3)  # W&B is still closing its files.


def _overheads(folder: Path) -> dict[str, tuple[float, float]]:
    """Each kind of start from one empty cache: its seconds less training, and those of the bare imports."""
    env, source = variables(folder / "caches") | {"PYTHONPATH": str(folder)}, folder / "own_model.py"

    def untrained(*model: str) -> float:
        process, summary = pgtrain("train", *model, "algo=ppo", "steps=1e6", env=env)
        return process.seconds - summary["train_seconds"]

    def beside_imports(*model: str) -> tuple[float, float]:
        return untrained(*model), measured([sys.executable, "-c", "import torch, lightning"], env).seconds

    found = {
        "the first run on a machine": beside_imports(*BUILT_IN),
        "warm": beside_imports(*BUILT_IN),
        "a changed size": beside_imports(*BUILT_IN, "env.lead_time=3"),
    }
    text = (PROBLEMS / "lost_sales.py").read_text(encoding="utf-8")
    assert EDIT[0] in text
    source.write_text(text, encoding="utf-8")
    found["a new plain simulator"] = beside_imports(*PLAIN)
    source.write_text(text.replace(*EDIT), encoding="utf-8")
    return found | {"one line of its step edited": beside_imports(*PLAIN)}


def overhead(rounds: int = 3) -> None:
    print(
        "ppo on lost sales: the whole process less training, over a process that imports torch and Lightning."
    )
    found = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            found.append(_overheads(Path(folder)))
    for kind in found[0]:
        pairs = [each[kind] for each in found]
        ours, imports = (statistics.median(side) for side in zip(*pairs, strict=True))
        print(f"{kind}: ×{spread([own / bare for own, bare in pairs])}; {ours:.1f} s against {imports:.1f} s")


def main(*parts: str) -> None:
    known = {"commands": commands, "overhead": overhead}
    for part in parts or known:
        known[part]()
