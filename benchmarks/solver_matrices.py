"""The solve alone on criss-cross BM, against mdpsolver and pymdptoolbox."""

import subprocess
import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import mdptoolbox.mdp
import numpy as np
from pgtrain.envs.criss_cross import CrissCross
from scipy import sparse

from benchmarks.common import side_by_side
from benchmarks.processes import command_for, variables
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.model import Model
from pgtrain.exact.objective import objective, optimum, proven_optimum

SMALL, LARGE = CrissCross(max_queue=17), CrissCross(max_queue=45)
ACCURACY, LONGEST_SECONDS = 1e-6, 60
"""mdpsolver's tolerance, which both answers must meet. pgtrain has no such setting, and goes further."""
CANDIDATES = [
    {"algorithm": "mpi", "parIterLim": sweeps, "parallel": parallel}
    for sweeps, parallel in ((100, True), (100, False), (20, True))
] + [{"algorithm": "vi", "parallel": True}]


def uniformised(model: Model) -> Model:
    """Every step lasts 1, and the reward a step is the model's reward per unit time."""
    moving, pairs = model.durations.min() / model.durations, np.arange(len(model.rewards))
    staying = sparse.csr_array((1 - moving, (pairs, model.owner)), model.transitions.shape)
    transitions = sparse.csr_array(sparse.diags_array(moving) @ model.transitions + staying)
    transitions.eliminate_zeros()
    rewards = model.rewards / model.durations
    return replace(model, transitions=transitions, rewards=rewards, durations=np.ones(len(pairs)))


def against_pymdptoolbox() -> None:
    """Its relative value iteration alone, to 1e-4, against our enumeration and solve.

    It checks its input as a dense matrix, so the model must be small.
    """
    model = uniformised(enumerate_model(SMALL))
    best, ends = optimum(model), (model.first_pair[:-1], model.first_pair[1:] - 1)  # One action or two.
    chances = [sparse.csr_matrix(model.transitions[pairs]) for pairs in ends]

    def ours() -> float:
        started = time.perf_counter()
        optimum(enumerate_model(SMALL))
        return 1 / (time.perf_counter() - started)

    def theirs() -> float:
        with warnings.catch_warnings(action="ignore"):
            solver = mdptoolbox.mdp.RelativeValueIteration(
                chances, model.rewards[np.transpose(ends)], epsilon=1e-4, max_iter=10**6
            )
        started = time.perf_counter()
        solver.run()
        elapsed = time.perf_counter() - started
        assert abs(solver.average_reward - best) < 2e-4
        return 1 / elapsed

    side_by_side(f"solves a second at {model.size:,} states, against pymdptoolbox", ours, theirs, rounds=3)


def _export(model: Model, folder: Path) -> None:
    matrix = model.transitions
    arrays = {"chances": matrix.data, "columns": matrix.indices, "first_entry": matrix.indptr}
    np.savez(folder / "model.npz", rewards=model.rewards, first_pair=model.first_pair, **arrays)


def _mdpsolver(model: Model, best: float, folder: Path, settings: dict) -> float:
    """Solves a second. It is 0 if the solve takes too long, or its policy's exact score falls short."""
    task = {"folder": str(folder), "settings": settings | {"tolerance": ACCURACY}}
    command = command_for("mdpsolver_solve", task)
    try:
        subprocess.run(command, env=variables(folder), check=True, timeout=LONGEST_SECONDS)
    except subprocess.TimeoutExpired:
        print(f"  {settings}: not done in {LONGEST_SECONDS} s")
        return 0.0
    chosen = model.first_pair[:-1] + np.load(folder / "actions.npy")
    if (gap := best - objective(model, model.weights_on(chosen))) > ACCURACY:
        print(f"  {settings}: its policy is {gap:.2g} short of the optimum")
        return 0.0
    return 1 / float((folder / "seconds.txt").read_text())


def against_mdpsolver(env: CrissCross) -> None:
    """Both are given the same uniformised matrices. Our time includes the proof of our bound."""
    listed = enumerate_model(env)
    model, best = uniformised(listed), optimum(listed)

    def ours() -> float:
        fresh, started = replace(model), time.perf_counter()
        found = proven_optimum(fresh)
        elapsed = time.perf_counter() - started
        assert max(abs(found.value - best), found.error) <= ACCURACY
        return 1 / elapsed

    with tempfile.TemporaryDirectory() as folder:
        _export(model, Path(folder))
        theirs = partial(_mdpsolver, model, best, Path(folder))
        speeds = [theirs(settings) for settings in CANDIDATES]
        for settings, speed in zip(CANDIDATES, speeds, strict=True):
            print(f"  {settings}: {speed:.3g} solves a second", flush=True)
        if max(speeds):
            label = f"solves a second at {model.size:,} states, against mdpsolver"
            side_by_side(label, ours, partial(theirs, CANDIDATES[np.argmax(speeds)]), rounds=3)
