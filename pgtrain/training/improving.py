"""Whether a run was still improving when it ended."""

from collections.abc import Sequence

import numpy as np

from pgtrain.estimators.learner import Learner
from pgtrain.evaluation.intervals import mean_of
from pgtrain.tuning.race import Race

WORTH_GOING_ON = 0.005
"""A gain, as a share of the objective."""


def is_still_improving(learner: Learner, rows: Sequence[dict[str, float]], gap: float | None) -> bool:
    """A race goes by its last round. Otherwise the last quarter of the rows must beat the quarter before."""
    key = next((key for key in ("objective", "validation", "simulated") if rows and key in rows[-1]), "")
    values = np.array([row[key] for row in rows if key in row])
    if not (len(values) and learner.updates) or (gap is not None and gap < WORTH_GOING_ON * abs(values[-1])):
        return False
    if isinstance(learner, Race):
        return learner.recent_gain > WORTH_GOING_ON
    if not (count := len(values) // 4):
        return False
    gain = mean_of(values[-count:] - values[-2 * count : -count])
    noise = 0.0 if key == "objective" else gain.ci95 or 0.0
    return bool(gain.value - noise > WORTH_GOING_ON * abs(values[-count:].mean()))
