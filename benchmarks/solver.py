"""The exact solver: against pymdptoolbox, mdpsolver and DynaPlex, and on large models.

`solver:mdpsolver` runs one part. `solver:ten_million` is slow, and runs only when it is named.
"""

from functools import partial

from benchmarks import solver_matrices as matrices
from benchmarks import solver_processes as processes

DEFAULT = {
    "pymdptoolbox": matrices.against_pymdptoolbox,
    "mdpsolver": partial(matrices.against_mdpsolver, matrices.SMALL),
    "mdpsolver_large": partial(matrices.against_mdpsolver, matrices.LARGE),
    "dynaplex": partial(processes.lost_sales, penalty=9, lead=4, rounds=3),
    "dynaplex_large": partial(processes.lost_sales, penalty=39, lead=5, rounds=1),
    "million": partial(processes.criss_cross, "env.max_queue=100"),
}
SLOW = {"ten_million": partial(processes.criss_cross, "env.max_queue=215", "max_states=11000000")}


def main(*parts: str) -> None:
    for part in parts or DEFAULT:
        (DEFAULT | SLOW)[part]()
