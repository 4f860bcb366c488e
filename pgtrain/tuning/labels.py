"""Tell labels, such as a product's number, from amounts, such as its stock.

What follows an amount changes smoothly with it. So an entry of whole numbers is a label if some outcome
differs between neighbouring values by about as much as between any two, and by more than noise.
"""

import numpy as np

from pgtrain.env import Array
from pgtrain.simulators.trajectory import Trajectory

MOST_VALUES, MOST_INDICATORS = 256, 512
LEAST_ROUGHNESS = 0.25
"""Unrelated values give 1. A single jump among n values gives about 2/n, and a smooth curve less."""
SIGNIFICANCE = 4.0
LEAST_ROWS = 10
MOST_OUTCOMES, MOST_ENTRIES = 24, 1000


def find_labels(trajectory: Trajectory) -> list[list[int]]:
    observations = trajectory.observations[:-2].reshape(-1, trajectory.observations.shape[2])
    skipped = 0 if trajectory.episodic else len(observations) // 4  # The warm-up would pass for a zigzag.
    observations, outcomes, found = observations[skipped:], _outcomes(trajectory)[:, skipped:], []
    for entry, values in enumerate(observations.T[:MOST_ENTRIES]):
        lowest, count = values.min(), np.ptp(values) + 1
        if 3 <= count <= MOST_VALUES and (values == values.round()).all():
            found.append(
                (_roughness((values - lowest).astype(int), outcomes), [entry, int(lowest), int(count)])
            )
    labels, room = [], MOST_INDICATORS
    for roughness, label in sorted(found, reverse=True):
        if roughness > LEAST_ROUGHNESS and (room := room - label[2]) >= 0:
            labels.append(label)
    return sorted(labels)


def _outcomes(trajectory: Trajectory) -> Array:
    """By row: the next two rewards, as they are and after each of some actions, and what else changes."""
    observations, actions = (
        trajectory.observations[..., :MOST_OUTCOMES].astype(float),
        trajectory.actions[:-2, :, 0],
    )
    outcomes = [
        trajectory.rewards[:-1],
        trajectory.rewards[1:],
        trajectory.durations[:-1],
        trajectory.masks[:-2].sum((2, 3)),
    ]
    if actions.dtype.kind == "i":
        for action in np.unique(np.linspace(0, actions.max(), 4).astype(int)):
            outcomes += [(reward - reward.mean()) * (actions == action) for reward in outcomes[:2]]
    changes = (observations[1:-1] - observations[:-2]) * ~trajectory.ended[:-1, :, None]
    outcomes += list(np.moveaxis(changes, -1, 0))
    return np.array([outcome.ravel() for outcome in outcomes], float)


def _roughness(values: Array, outcomes: Array) -> float:
    """The largest share, over the outcomes, of the variance between values that is a zigzag."""
    counts = np.bincount(values)
    seen = counts >= LEAST_ROWS
    if seen.sum() < 3:
        return 0.0
    rows, roughest = counts[seen], 0.0
    for outcome in outcomes - outcomes.mean(axis=1, keepdims=True):
        means = np.bincount(values, outcome)[seen] / rows
        noise = np.maximum(np.bincount(values, outcome**2)[seen] / rows - means**2, outcome.var() / 4) / rows
        bends, bend_noise = np.diff(means, 2) ** 2, np.convolve(noise, [1, 4, 1], "valid")
        if (bends > SIGNIFICANCE**2 * bend_noise).mean() >= 1 / 3 and means.var() > 0:
            roughest = max(roughest, float((bends - bend_noise).mean() / 6 / means.var()))
    return roughest
