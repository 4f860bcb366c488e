"""How quickly a policy's chain regenerates, and how quickly it forgets where it started."""

import numpy as np
from scipy.sparse import linalg

from pgtrain.env import Array
from pgtrain.exact import average
from pgtrain.exact.model import Model

MOST_STATES_DENSE = 500


def mean_cycle_length(model: Model, weights: Array) -> float | None:
    """Steps for each visit to a regeneration state, or None if there are no visits in the long run."""
    rates, _ = average.occupancy(model, weights)
    regenerations = rates @ model.regenerates
    return float(rates.sum() / regenerations) if regenerations > 1e-13 * rates.sum() else None


def mixing_rate(model: Model, weights: Array) -> float | None:
    """β, the second largest modulus of an eigenvalue: the start is forgotten as βⁿ. None if not found."""
    transitions = model.mix(weights) @ model.transitions
    if model.size <= MOST_STATES_DENSE:
        found = np.linalg.eigvals(transitions.toarray())
    else:
        try:
            start = np.random.default_rng(0).random(model.size)
            found = linalg.eigs(
                transitions, 3, v0=start, ncv=40, maxiter=300, tol=1e-7, return_eigenvectors=False
            )
        except linalg.ArpackError:
            return None
    second = float(np.sort(np.abs(found))[-2]) if model.size > 1 else 0.0
    return 1.0 if second > 1 - 1e-9 else second
