"""A Markov chain's sparse linear systems, solved directly where that is cheap and iteratively elsewhere."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from pgtrain.env import Array
from pgtrain.exact.model import OutOfReach

CHEAP_ELIMINATION = 2e9
AFFORDABLE_ELIMINATION = 3e12
TOLERANCE = 1e-11


def elimination_work(transitions: sparse.csr_array) -> float:
    """Arithmetic for Gaussian elimination: states × band². Breadth-first numbering keeps the band narrow."""
    size = transitions.shape[0]
    reach = transitions.indices - np.repeat(np.arange(size), np.diff(transitions.indptr))
    return float(size) * float(reach.max(initial=0)) ** 2


def solve(
    matrix: sparse.csr_array,
    right: Array,
    work: float,
    guess: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Array:
    """x with matrix · x = right. `work` is the chain's `elimination_work`."""
    if work > CHEAP_ELIMINATION:
        scale = np.linalg.norm(right) or 1.0
        start = None if guess is None else guess / scale
        for method, rounds in ((linalg.bicgstab, 4000), (linalg.bicgstab, 4000), (linalg.lgmres, 200)):
            with np.errstate(all="ignore"):
                found, _ = method(matrix, right / scale, start, rtol=tolerance, maxiter=rounds)
            if _solves(matrix, found, right / scale, 10 * tolerance):  # The methods' own residuals drift.
                return np.asarray(found * scale)
            start = found if np.isfinite(found).all() else None
        if work > AFFORDABLE_ELIMINATION:
            raise OutOfReach("The chain is too large and mixes too slowly to solve: make the model smaller.")
    with suppress(RuntimeError):
        # The rows are diagonally dominant, so elimination on the transpose keeps its pivots tame.
        found = linalg.splu(matrix.T.tocsc()).solve(right, "T")
        if _solves(matrix, found, right, 1e-9):
            return np.asarray(found)
    raise OutOfReach("The chain all but falls into separate parts, so its equations are singular.")


def _solves(matrix: sparse.csr_array, found: Array, right: Array, tolerance: float) -> bool:
    """Rounding alone leaves a residual in proportion to the solution."""
    allowed = tolerance * np.linalg.norm(right) + 1e-14 * np.linalg.norm(found)
    return bool(np.linalg.norm(matrix @ found - right) <= allowed < np.inf)
