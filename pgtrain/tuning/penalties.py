"""Models that forbid an action by a price. Gradient ascent then learns to shun every state that offers it."""

import logging
import math
from typing import Any

import numpy as np

from pgtrain.exact.model import Model

log = logging.getLogger(__name__)
MILD, HARSH = 4, 100
"""Sizes of a penalty, against the ordinary rewards."""


def penalty_size(model: Model) -> float:
    """The most that a choice can cost at once, against the usual reward of a state's best choice."""
    best = np.maximum.reduceat(model.rewards, model.first_pair[:-1])
    losses, ordinary = model.by_pair(best) - model.rewards, np.abs(best[best != 0])
    ordinary = ordinary if len(ordinary) else losses[losses > 0]
    return float(losses.max() / np.quantile(ordinary, 0.5, method="lower")) if len(ordinary) else 0.0


def soft_policy_iteration(model: Model) -> dict[str, Any]:
    """Signed steps on a table: every state moves, however rare it is.

    The box leaves room to price out a penalty.
    """
    size = penalty_size(model)
    limit = 12.0 + round(math.log(size) / 2 if size > HARSH else 0)
    return {
        "optimizer": None,
        "transform": "sign",
        "step_size": 1.0,
        "half_life": 50.0,
        "box": [-limit, limit],
    }


def _is_a_missed_prize(model: Model) -> bool:
    """Whether the largest loss is only that of passing up a large reward, as at a goal."""
    best = np.maximum.reduceat(model.rewards, model.first_pair[:-1])
    return bool((model.by_pair(best) - model.rewards).max() <= 2 * best.max())


def warn_of_a_penalty(model: Model | None) -> None:
    if model and (size := penalty_size(model)) > HARSH**2 and not _is_a_missed_prize(model):
        log.warning(
            "warning: some actions cost %.0e times the usual reward, which can stall this training. "
            "If they are forbidden, make them infeasible: use restrict, or leave them out of a table.",
            size,
        )
