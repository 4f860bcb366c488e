"""The exact solver: a million states, and against pymdptoolbox's relative value iteration."""

import time
import warnings

import mdptoolbox.mdp
import numpy as np
from pgtrain.envs.criss_cross import CrissCross
from scipy import sparse

from benchmarks.common import peak_megabytes, side_by_side
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.objective import optimum

SMALL = CrissCross(max_queue=17)  # pymdptoolbox checks its input as a dense matrix.


def ours() -> float:
    """Solves a second, enumeration included."""
    started = time.perf_counter()
    optimum(enumerate_model(SMALL))
    return 1 / (time.perf_counter() - started)


def theirs() -> float:
    """The same to 1e-4, timing only the iteration, on the uniformised model."""
    model = enumerate_model(SMALL)
    tick = model.durations.min()
    chances, rewards = [], []
    for pairs in (model.first_pair[:-1], model.first_pair[1:] - 1):  # A state has one action or two.
        moving = tick / model.durations[pairs]
        chances.append(
            sparse.csr_matrix(sparse.diags(moving) @ model.transitions[pairs] + sparse.diags(1 - moving))
        )
        rewards.append(model.rewards[pairs] / model.durations[pairs])
    with warnings.catch_warnings(action="ignore"):
        solver = mdptoolbox.mdp.RelativeValueIteration(
            chances, np.transpose(rewards), epsilon=1e-4, max_iter=10**6
        )
    started = time.perf_counter()
    solver.run()
    elapsed = time.perf_counter() - started
    assert abs(solver.average_reward - optimum(model)) < 2e-4
    return 1 / elapsed


def main() -> None:
    ours()
    side_by_side("solves a second at 5,832 states, against pymdptoolbox", ours, theirs, rounds=3)
    started = time.perf_counter()
    peak = peak_megabytes("env=criss_cross", "env.max_queue=100", command="solve")
    print(f"1,030,301 states, whole process: {time.perf_counter() - started:.0f} s and {peak:.0f} MB")
