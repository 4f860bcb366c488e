"""A Markov chain's sparse linear systems, solved directly where that is cheap and iteratively elsewhere."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from pgtrain.env import Array
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.sweeps import Sweeps

CHEAP_ELIMINATION = 2e7
AFFORDABLE_ELIMINATION = 3e12
SWEEPS_WORK = 1000
"""For each entry of a matrix, about what solving it by sweeps takes."""
TOLERANCE, ROUNDING = 1e-11, 1e-14
ROUGH, ROUGH_SHARE = 1e-4, 0.03
"""A solve to this tolerance is content with such a share of its guess's residual, as in inexact Newton."""
ATTEMPTS = 4
WIDE, MOST_REFINEMENTS = 1e4, 6
CROWDED, MOST_DENSE, DAMPING = 2000, 3000, 1e-9
Rough = Callable[[Array], Array]
"""A quick, rough inverse of a matrix."""


def elimination_work(transitions: sparse.csr_array) -> float:
    """Arithmetic for Gaussian elimination: states × band². Breadth-first numbering keeps the band narrow."""
    size = transitions.shape[0]
    reach = transitions.indices - np.repeat(np.arange(size, dtype=np.int32), np.diff(transitions.indptr))
    return float(size) * float(max(reach.max(initial=0), 1)) ** 2


def _by_sweeps(matrix: sparse.csr_array, right: Array, guess: Array | None, tolerance: float) -> Array | None:
    """The method's own residual drifts, so each attempt starts from the true one."""
    sweeps, found = Sweeps(matrix), np.zeros(len(right)) if guess is None else guess
    residual = right - matrix @ found
    if guess is not None and tolerance >= ROUGH and right.any():
        tolerance = max(tolerance, ROUGH_SHARE * float(np.linalg.norm(residual) / np.linalg.norm(right)))
    wanted = tolerance * np.linalg.norm(right)
    for _ in range(ATTEMPTS):
        if not wanted < (size := np.linalg.norm(residual)):
            break
        with np.errstate(all="ignore"):
            better = found + size * sweeps.solve(residual / size, wanted / size, 1000)
            left = right - matrix @ better
            if not np.linalg.norm(left) < size:
                break
        found, residual = better, left
        if _is_small(residual, found, right, 10 * tolerance):
            break
    if _is_small(residual, found, right, 10 * tolerance):
        return found
    return _iterate(matrix, right, sweeps.roughly_solve, found, tolerance)


def _by_elimination(matrix: sparse.csr_array, crowded: Array, transposed: bool) -> Rough:
    """The inverse of the matrix without its crowded columns, which would fill the factors of a long chain."""
    kept = matrix @ sparse.diags_array(1.0 - crowded) + sparse.diags_array(crowded + DAMPING)
    factors = linalg.splu(kept.T.tocsc())
    return lambda vector: factors.solve(vector, "N" if transposed else "T")


def _iterate(
    matrix: sparse.csr_array, right: Array, roughly_solve: Rough, guess: Array, tolerance: float
) -> Array | None:
    scale = np.linalg.norm(right) or 1.0
    start: Array | None = guess / scale
    rough = linalg.LinearOperator(matrix.shape, roughly_solve)
    for method, rounds in ((linalg.bicgstab, 1000), (linalg.bicgstab, 1000), (linalg.lgmres, 100)):
        with np.errstate(all="ignore"):
            found, _ = method(matrix, right / scale, start, rtol=tolerance, maxiter=rounds, M=rough)
        if _solves(matrix, found, right / scale, 10 * tolerance):  # The methods' own residuals drift.
            return np.asarray(found * scale)
        start = found if _solves(matrix, found, right / scale, 1.0) else None
    return None


def solve(
    matrix: sparse.csr_array,
    right: Array,
    work: float,
    guess: Array | None = None,
    tolerance: float = TOLERANCE,
    transposed: bool = False,
) -> Array:
    """x with matrix · x = right, or with x · matrix = right. `work` is the chain's `elimination_work`.

    One huge reward can drown the equations of the states that never meet it. Those are solved again by
    themselves.
    """
    found, sizes = _solve_once(matrix, right, work, guess, tolerance, transposed), np.abs(right[right != 0])
    if transposed or tolerance > TOLERANCE or not len(sizes) or sizes.max() < WIDE * sizes.min():
        return found
    for _ in range(MOST_REFINEMENTS):
        residual, terms = right - matrix @ found, abs(matrix) @ np.abs(found) + np.abs(right) + sizes.min()
        if not (np.abs(residual) > 100 * TOLERANCE * terms).any():
            break
        residual[np.abs(residual) < ROUNDING * terms] = 0.0
        found = found + _solve_once(matrix, residual, work, None, tolerance, transposed)
    return found


def _solve_once(
    matrix: sparse.csr_array,
    right: Array,
    work: float,
    guess: Array | None,
    tolerance: float,
    transposed: bool,
) -> Array:
    system = sparse.csr_array(matrix.T if transposed else matrix)
    if work > max(CHEAP_ELIMINATION, SWEEPS_WORK * matrix.nnz):
        if (found := _by_sweeps(system, right, guess, tolerance)) is not None:
            return found
        if work > AFFORDABLE_ELIMINATION:
            raise OutOfReach("The chain is too large and mixes too slowly to solve: make the model smaller.")
    if (crowded := np.bincount(matrix.indices, minlength=len(right)) > CROWDED).any():
        rough = _by_elimination(matrix, crowded, transposed)
        if (found := _iterate(system, right, rough, np.zeros(len(right)), TOLERANCE / 100)) is not None:
            return found
    # The rows are diagonally dominant, so elimination on the transpose keeps its pivots tame. But there a
    # crowded column is a row, and fills the factors of a long chain.
    flips = crowded.sum() == 0 or len(right) <= MOST_DENSE
    with suppress(RuntimeError):
        factors = linalg.splu((matrix.T if flips else matrix).tocsc())
        found = factors.solve(right, "N" if transposed == flips else "T")
        if _solves(system, found, right, 1e-9):
            return np.asarray(found)
    raise OutOfReach("The chain all but falls into separate parts, so its equations are singular.")


def _solves(matrix: sparse.csr_array, found: Array, right: Array, tolerance: float) -> bool:
    return _is_small(matrix @ found - right, found, right, tolerance)


def _is_small(residual: Array, found: Array, right: Array, tolerance: float) -> bool:
    """Rounding alone leaves a residual in proportion to the solution."""
    allowed = tolerance * np.linalg.norm(right) + 1e-14 * np.linalg.norm(found)
    return bool(np.linalg.norm(residual) <= allowed < np.inf)
