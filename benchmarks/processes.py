"""Launch pgtrain and its peers as whole processes, all in the same way, and measure them."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
SCRIPTS, PROBLEMS, PEERS = ROOT / "benchmarks" / "peers", ROOT / "examples" / "problems", ROOT / ".venv-peers"
BATCHED, NAMED, BLACK_BOX = (ROOT / "examples" / name for name in ("batched", "named", "black_box"))
PGTRAIN = (sys.executable, "-P", "-m", "pgtrain")
START = "import gc, runpy; gc.set_threshold(200_000, 50, 50); runpy.run_module({!r}, None, '__main__', True)"
"""pgtrain's command makes Python collect garbage less often, so every script gets the same."""
PARENT = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(f"\\n{time.perf_counter() - started} {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}")
sys.exit(status)
"""
"""A small parent starts what is measured, as a child inherits the peak of memory."""


class Failed(RuntimeError):
    """It holds the end of what the process wrote as errors."""


class Process(NamedTuple):
    seconds: float
    megabytes: float
    output: str


@cache
def _peers_python() -> Path:
    """Peers install from PyPI, on first use, into an environment of their own."""
    python, requirements, stamp = PEERS / "bin" / "python", SCRIPTS / "requirements.txt", PEERS / ".installed"
    if not stamp.exists() or stamp.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
        stamp.write_text(requirements.read_text())
    return python


def is_ours(script: str) -> bool:
    return script.startswith("pgtrain")


def command_for(script: str, task: dict) -> list:
    """A script in peers/, with its task as JSON."""
    python = sys.executable if is_ours(script) else _peers_python()
    return [python, "-P", "-c", START.format(script), json.dumps(task)]


def variables(caches: Path) -> dict[str, str]:
    """A child's environment, which keeps its compiled code in `caches`."""
    return os.environ | {
        "NUMBA_CACHE_DIR": str(caches / "numba"),
        "JAX_COMPILATION_CACHE_DIR": str(caches / "jax"),
        "XDG_CACHE_HOME": str(caches / "other"),
        "PYTHONPATH": os.pathsep.join(map(str, (SCRIPTS, PROBLEMS, BATCHED, NAMED, BLACK_BOX))),
        "WANDB_MODE": "offline",
        "WANDB_ERROR_REPORTING": "false",
    }


def measured(command: Sequence, env: Mapping[str, str] | None = None) -> Process:
    """The time from launch to exit, and the peak resident memory."""
    done = subprocess.run([sys.executable, "-c", PARENT, *command], env=env, capture_output=True, text=True)
    if done.returncode:
        raise Failed(done.stderr[-3000:].strip() or f"it ended with status {done.returncode}")
    output, seconds, peak = ["", *done.stdout.rsplit(maxsplit=2)][-3:]
    return Process(float(seconds), float(peak) / (2**20 if sys.platform == "darwin" else 2**10), output)


def pgtrain(*arguments: str, env: Mapping[str, str] | None = None) -> tuple[Process, dict]:
    """A whole command, and its summary.json."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as out:
        process = measured([*PGTRAIN, *arguments, f"out={out}"], env)
        return process, json.loads(Path(out, "summary.json").read_text())


def trained_on_one_core(out: Path, keys: Sequence[str]) -> dict:
    """The summary of a whole `pgtrain train`, with the seconds from its launch to its exit."""
    command = [*PGTRAIN, "train", "logger=csv", f"out={out}", *keys]
    process = measured(command, os.environ | {"OMP_NUM_THREADS": "1"})
    return json.loads((out / "summary.json").read_text()) | {"seconds": process.seconds}
