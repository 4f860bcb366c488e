"""Find out whether a policy lets some entry of the state grow without bound, at a growing cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pgtrain.env import Array, Rule
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy

PATHS, FIRST_LENGTH, DOUBLINGS = 32, 1024, 5
HUGE = 1e15
FEW_UNITS = 3
"""A count that has moved no further than this is only leaving its start."""
LEAST_GROWTH, DRIFT = 1.15, 1.8
"""From one length of run to its double. A drift gives 2, a random walk √2 and a stable system 1."""


@dataclass(frozen=True)
class Runaway:
    entry: int
    name: str
    reached: float
    steps: int
    explosive: bool
    """Whether it grows faster than any drift."""

    def __str__(self) -> str:
        size = f"reaches {self.reached:,.4g}" if np.isfinite(self.reached) else "overflows"
        return f"{self.name} {size} within {self.steps:,} steps, and keeps growing"


def distance(states: Array, origin: Array) -> Array:
    """By entry. Infinity or a huge number stands for "never" in many models, and is at no distance."""
    with np.errstate(invalid="ignore"):
        apart = np.abs(states - np.asarray(origin, float))
    return np.where(apart < HUGE, apart, 0.0)


def find_runaway(
    mdp: MDP,
    policy: Policy | Rule,
    seed: int,
    greedy: bool = False,
    most: float = np.inf,
    shortest: int = FIRST_LENGTH,
) -> Runaway | None:
    """Double the length of a run for as long as the state moves further out and the reward falls.

    A stable system takes the `most` steps, if four paths allow that. The first run has `shortest` steps.
    """
    if mdp.objective.episodic:
        return None
    count, first_length = mdp.by_cost((PATHS, shortest), (PATHS // 4, 32), policy)
    count = mdp.thinned(int(np.clip(most / 2 / first_length, 4, count)), 4)
    paths = simulator_of(mdp, count, seed, Purpose.PROBING)
    first_length = mdp.in_a_row(mdp.afford(first_length, 4), 64)
    runner, states = PolicyRunner(policy, paths, greedy), mdp.visible(paths.states)
    start = states.astype(float)
    steps, distances, rates = 0, list[Array](), list[float]()
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS + 1):
            length = steps or first_length
            outcomes, steps = runner.run(length), steps + length
            rates.append(outcomes.rewards.sum() / outcomes.durations.sum())
            distances.append(distance(states, start).mean(axis=0))
            if not abs(rates[-1]) < HUGE and (huge := ~(np.abs(states) < HUGE)).any():
                return Runaway(
                    entry := int(huge.sum(axis=0).argmax()), mdp.entry(entry), np.inf, steps, explosive=True
                )
            growing = (np.array(distances[1:]) > LEAST_GROWTH * np.array(distances[:-1])).all(axis=0)
            # A costly start can hide the first fall of the reward, so there a plain drift is enough.
            drifts = len(rates) == 2 and (distances[1] > DRIFT * distances[0] + FEW_UNITS).any()
            if len(rates) > 1 and not (growing.any() and (drifts or rates[-1] < rates[-2])):
                return None
    growing &= (distances[-1] > FEW_UNITS) | (states % 1).any(axis=0)
    if not growing.any() or rates[-2] - rates[-1] < rates[0] - rates[1]:  # It is levelling off.
        return None
    if (varying := growing & (np.ptp(states, axis=0) > 0)).any():  # A clock grows too, and harmlessly.
        growing = varying
    entry = int(np.argmax(distances[-1] * growing))
    farthest = states[np.abs(states[:, entry]).argmax(), entry]
    return Runaway(
        entry,
        mdp.entry(entry),
        float(farthest),
        steps,
        explosive=distances[-1][entry] > 8 * distances[-2][entry],
    )
