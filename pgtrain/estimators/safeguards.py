"""What lets an estimator recover from a bad first policy: restarts, input scaling and choices that live.

A first policy may let a queue or a backlog grow without bound, or fall into a state that it never leaves.
Paths then teach nothing about the states that a good policy visits, and inputs are scaled to the wrong range.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import entr
from torch import Tensor

from pgtrain.checks import flag, number, optional, whole
from pgtrain.env import Array, Env
from pgtrain.estimators.ranks import Ranks
from pgtrain.policy import Policy
from pgtrain.simulation.paths import Paths
from pgtrain.simulation.play import sample_observations
from pgtrain.simulation.stability import distance
from pgtrain.simulation.streams import Purpose
from pgtrain.simulation.survey import look_at, policy_probs

LIFE_GROWTH = 0.1
"""A path's mean life grows by this share of the steps that it has taken. Faster forgets the start sooner."""
LONGEST_LIFE = 100
"""In first lives. Paths that never restarted would be lost for good, one by one."""
FAR_OUT = 30
"""In spreads of the other paths. A few such paths would otherwise drown all the rest."""
LEAST_ENTROPY, FADING_LIVES = 0.4, 1000
"""As a share of random play's. It halves once each path has taken the steps of this many first lives."""
UPDATES_A_LOOK, SOFTENING = 16, 0.7
LONGEST_PILOT = 192
RESCALING_GROWTH = 1.5
"""Inputs are scaled afresh whenever the run has grown by this factor."""


@dataclass(kw_only=True)
class SafeguardOptions:
    restart_steps: int | None = None
    """The mean steps before a path goes back to the start, at first. It lengthens, and 0 never restarts."""
    restart_beyond: float | None = None
    """With restarts, a path also goes back once any entry of its state is this far from the start's."""
    rescale: bool | None = None
    """Whether input scaling follows the states that the policy visits."""

    def check_safeguards(self) -> None:
        self.restart_steps = optional(whole, "algo.restart_steps", self.restart_steps)
        self.restart_beyond = optional(number, "algo.restart_beyond", self.restart_beyond, above=0)
        self.rescale = optional(flag, "algo.rescale", self.rescale)

    def first_life(self, env: Env) -> float:
        """The steps from the start over which inputs are first scaled."""
        return 2 * self.restart_steps if self.restart_steps and not env.episodic else math.inf


class Safeguards:
    """Everything here follows from the seed and the count of updates, so resuming has nothing to restore."""

    def __init__(self, options: SafeguardOptions, env: Env, paths: Paths, seed: int, ranks: Ranks) -> None:
        self._first_life, self._rescales = options.restart_steps or 0, bool(options.rescale)
        self._beyond = options.restart_beyond
        self._env, self._paths, self._seed, self._ranks = env, paths, seed, ranks

    def life(self, steps_a_path: float) -> float:
        """The mean steps between restarts, once each path has taken this many."""
        first = self._first_life or math.inf
        return min(first + LIFE_GROWTH * steps_a_path, LONGEST_LIFE * first)

    def staggering(self, steps_a_path: float) -> bool:
        """Whether episodes are still in step, so that one window shows only a part of them."""
        return bool(self._env.episodic) and steps_a_path <= self._first_life

    def restart(self, update: int, steps_a_path: float, window: int) -> Array:
        """Send some paths back to the start, and say which.

        This happens between windows and is no transition, so no action is credited with the relief. Episodes
        restart by themselves: there each path is restarted just once, so that they do not run in step.
        """
        chosen = self._env.strays(self._paths.states)
        if self._first_life and self._env.episodic:
            turns = np.arange(len(chosen)) * self._first_life // (len(chosen) * window)
            chosen = chosen | ((turns == update) & (update > 0))
        elif self._first_life:
            draws = np.random.default_rng([self._seed, Purpose.RESTARTS, self._ranks.index, update])
            survives = draws.random(len(chosen)) < math.exp(-window / self.life(steps_a_path))
            chosen = chosen | ~survives | _far_out(self._paths.states)
            if self._beyond:
                chosen |= (distance(self._paths.states, self._env.start) > self._beyond).any(axis=1)
        if chosen.any():
            self._paths.restart(np.flatnonzero(chosen))
        return chosen

    def keep_alive(self, update: int, steps_a_path: float, policy: Policy) -> None:
        """Soften a policy that is certain too early: a choice that is never tried cannot prove its worth."""
        if (
            not self._first_life
            or self._env.action_bounds is not None
            or update % UPDATES_A_LOOK
            or not update
        ):
            return
        observations, masks = look_at(self._env, self._paths.states)
        probs = policy_probs(policy, observations, masks)
        entropy, most = self._ranks.sum(entr(probs).sum(), np.log(masks.sum(-1)).sum())
        if entropy < LEAST_ENTROPY * most / (1 + steps_a_path / (FADING_LIVES * self._first_life)):
            policy.soften(SOFTENING)

    def pilot(self, policy: Policy, steps_a_path: float) -> Tensor:
        """Observations from a short run of its own, for a learner that keeps none."""
        life = math.inf if self._env.episodic else min(self.life(steps_a_path), LONGEST_PILOT)
        return sample_observations(self._env, policy, self._seed, choices_only=True, life=life)

    def rescale(self, update: int, networks: Sequence[Policy], sample: Callable[[], Tensor]) -> None:
        """Fit the networks' inputs to rank 0's sample, if that is due."""
        if self._rescales and _has_grown(update) and len(observations := self._ranks.first(sample())):
            for network in networks:
                network.recalibrate(observations)


def _far_out(states: Array) -> Array:
    """Which paths have left the others far behind, in an entry in which those differ."""
    sample = states[:: -(-len(states) // 64)]
    centre = np.sort(sample, axis=0)[len(sample) // 2]
    spread = np.sort(distance(sample, centre), axis=0)[3 * len(sample) // 4]
    return np.asarray(((distance(states, centre) > FAR_OUT * spread) & (spread > 0)).any(axis=1))


def _has_grown(update: int) -> bool:
    due = 4
    while due < update:
        due = math.ceil(RESCALING_GROWTH * due) + 4
    return due == update
