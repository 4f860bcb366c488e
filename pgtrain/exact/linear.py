"""A Markov chain's sparse linear systems, solved directly where that is cheap and iteratively elsewhere."""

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
            # The methods' own residuals drift, and rounding alone leaves one in proportion to x.
            allowed = 10 * tolerance + 1e-14 * np.linalg.norm(found)
            if np.linalg.norm(matrix @ found - right / scale) <= allowed:
                return np.asarray(found * scale)
            start = found if np.isfinite(found).all() else None
        if work > AFFORDABLE_ELIMINATION:
            raise OutOfReach("The chain is too large and mixes too slowly to solve: make the model smaller.")
    try:
        return np.asarray(linalg.splu(matrix.tocsc()).solve(right))
    except RuntimeError as error:
        raise OutOfReach(
            "The chain all but falls into separate parts, so its equations are singular."
        ) from error
