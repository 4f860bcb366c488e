"""Time a trainer until its policy is good enough. Each has its own process, and one judge scores all.

The judge takes the likeliest action, which is kinder to a peer than sampling, and its score is exact.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pgtrain.envs.admission import Admission
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.gridworld import Gridworld
from pgtrain.envs.lost_sales import LostSales

from pgtrain.exact import objective
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.model import Model, OutOfReach

SCRIPTS = Path(__file__).with_name("peers")
PEERS = Path(__file__).parent.parent / ".venv-peers"
OURS = "pgtrain_entry"
START = "import gc, runpy; gc.set_threshold(200_000, 50, 50); runpy.run_module({!r}, None, '__main__', True)"
"""pgtrain's command makes Python collect garbage less often, so every entrant gets the same."""
ENVIRONMENTS = {
    "admission": Admission(),
    "criss_cross": CrissCross(max_jobs=32),
    "lost_sales": LostSales(lead_time=4, max_position=34),
    "grid": Gridworld(size=50),
}
"""The two cuts move the optimum by under 0.01%."""


@cache
def _python(script: str) -> Path:
    """Peers install from PyPI, on first use, into an environment of their own."""
    if script == OURS:
        return Path(sys.executable)
    python, requirements, stamp = PEERS / "bin" / "python", SCRIPTS / "requirements.txt", PEERS / ".installed"
    if not stamp.exists() or stamp.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
        stamp.write_text(requirements.read_text())
    return python


@cache
def _course(name: str) -> tuple[Model | None, float]:
    """The exact model, and the score to reach."""
    if name == "cartpole":
        return None, 495.0
    model = enumerate_model(ENVIRONMENTS[name])
    best = objective.optimum(model)
    return model, 800.0 if name == "grid" else best - 0.01 * abs(best)


def _score(model: Model, wanted: np.ndarray) -> float:
    """`wanted` is the first head's choice. Failing that, and for other heads, the first feasible one."""
    actions = model.masks.argmax(-1)
    feasible = model.masks[np.arange(model.size), 0, wanted]
    actions[feasible, 0] = wanted[feasible]
    try:
        return objective.objective(model, model.pure_weights(actions))
    except OutOfReach:
        return -np.inf


@dataclass
class Outcome:
    reached: bool
    score: float
    steps: int
    imports: float
    set_up: float
    """Building and compiling."""
    training: float


def race(
    script: str, name: str, settings: Any, seed: int, limit: float, caches: Path, judged: bool = True
) -> Outcome:
    """Train until the target is met or `limit` seconds have passed. Compiled code is kept in `caches`."""
    model, target = _course(name)
    with tempfile.TemporaryDirectory() as folder:
        if model:
            np.save(Path(folder, "observations.npy"), model.observations)
        variables = {
            "NUMBA_CACHE_DIR": str(caches / "numba"),
            "JAX_COMPILATION_CACHE_DIR": str(caches / "jax"),
        }
        task = json.dumps({"model": name, "seed": seed, "settings": settings, "folder": folder})
        command, launched = [_python(script), "-c", START.format(script), task], time.time()
        with (
            Path(folder, "errors.txt").open("w+") as errors,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                env=os.environ | variables | {"PYTHONPATH": str(SCRIPTS)},
            ) as process,
        ):
            for look in map(json.loads, process.stdout):
                score = look.get("score", -np.inf)
                if model and judged:
                    score = _score(model, np.load(Path(folder, "actions.npy")))
                over = score >= target or look["training"] >= limit
                print("stop" if over else "on", file=process.stdin, flush=True)
                if over:
                    times = look["imported"] - launched, look["started"] - look["imported"], look["training"]
                    return Outcome(score >= target, score, look["steps"], *times)
            errors.seek(0)
            raise RuntimeError(f"{script} failed:\n{errors.read()[-3000:]}")
