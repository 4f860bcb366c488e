"""What lets an estimator recover from a bad first policy: restarts, input scaling and lasting exploration.

A first policy may let a queue or a backlog grow without bound, or fall into a state that it never leaves.
Paths then teach nothing about the states that a good policy visits, and inputs are scaled to the wrong range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import entr
from torch import Tensor

from pgtrain.core.checks import flag, number, setting, whole
from pgtrain.env import Array
from pgtrain.estimators.learner import Algorithm, Setup
from pgtrain.policies.memory import as_inputs
from pgtrain.policies.policy import Policy
from pgtrain.rollout.policy_query import policy_probs
from pgtrain.rollout.query import BatchQuery
from pgtrain.rollout.sampling import sample_observations
from pgtrain.rollout.stability import distance
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import Purpose

LIFE_GROWTH = 0.1
"""A path's mean life grows by this share of the steps that it has taken. Faster forgets the start sooner."""
LONGEST_LIFE = 100
"""In first lives. Paths that never restarted would be lost for good, one by one."""
LONGEST_LIFE_ON_A_ROW = 2
"""With scenarios. A policy would otherwise be fitted to the few rows that its paths are on."""
FAR_OUT = 30
"""In spreads of the other paths. A few such paths would otherwise drown all the rest."""
LEAST_ENTROPY, HALVING_LIVES = 0.4, 1000
"""As a share of random play's. It halves once each path has taken the steps of this many first lives."""
UPDATES_A_CHECK, SOFTENING = 16, 0.7
LONGEST_PILOT = 192
RESCALING_GROWTH = 1.5
"""Inputs are scaled afresh whenever the run has grown by this factor."""


@dataclass(kw_only=True)
class SimulatingAlgorithm(Algorithm):
    """By default, its safeguards are on only where random play runs away or is trapped.

    Args:
        restart_steps: the mean steps before a path goes back to the start, at first. 0 never restarts.
        restart_beyond: with restarts, a path also goes back once an entry is this far from the start's.
        rescale: whether input scaling follows the states that the policy visits.
    """

    restart_steps: int | None = setting(None, whole)
    restart_beyond: float | None = setting(None, number, above=0)
    rescale: bool | None = setting(None, flag)

    def calibration_steps(self, mdp: MDP) -> float:
        """The steps from the start over which inputs are first scaled."""
        return 2 * self.restart_steps if self.restart_steps and not mdp.objective.episodic else math.inf


class Safeguards:
    """Everything here follows from the seed and the count of updates, so resuming has nothing to restore."""

    def __init__(self, options: SimulatingAlgorithm, setup: Setup, simulator: Simulator) -> None:
        self._first_life, self._rescales = options.restart_steps or 0, bool(options.rescale)
        self._beyond, self._simulator, self._query = options.restart_beyond, simulator, BatchQuery(setup.mdp)
        self._mdp, self._policy, self._seed, self._ranks = setup.mdp, setup.policy, setup.seed, setup.ranks

    def life(self, steps_a_path: float) -> float:
        """The mean steps between restarts, once each path has taken this many."""
        first = self._first_life or math.inf
        return min(
            first + LIFE_GROWTH * steps_a_path,
            (LONGEST_LIFE_ON_A_ROW if self._mdp.scenarios else LONGEST_LIFE) * first,
        )

    def staggering(self, steps_a_path: float) -> bool:
        """Whether episodes are still in step, so that one window shows only a part of them."""
        return bool(self._mdp.objective.episodic) and steps_a_path <= self._first_life

    def restart(self, update: int, steps_a_path: float, window: int) -> Array:
        """Send some paths back to the start, and say which.

        This happens between windows and is no transition, so no action is credited with the relief. Episodes
        restart by themselves: there each pair is restarted just once, so that they do not run in step.
        """
        chosen = self._mdp.strays(self._simulator.states)
        if self._first_life and self._mdp.objective.episodic:
            slots = np.arange(len(chosen)) // 2 * 2 * self._first_life // (len(chosen) * window)
            chosen = chosen | ((slots == update) & (update > 0))
        elif self._first_life:
            draws = np.random.default_rng([self._seed, Purpose.RESTARTS, self._ranks.index, update])
            survives = draws.random(len(chosen)) < math.exp(-window / self.life(steps_a_path))
            states, start = map(self._mdp.visible, (self._simulator.states, self._mdp.start))
            chosen = chosen | ~survives | _far_out(states)
            if self._beyond:
                chosen |= (distance(states, start) > self._beyond).any(axis=1)
        if chosen.any():
            self._simulator.reset(np.flatnonzero(chosen))
        return chosen

    def keep_exploring(self, update: int, steps_a_path: float) -> None:
        """Soften a policy that is certain too early: a choice that is never tried cannot prove its worth."""
        if not (self._first_life and update) or self._mdp.continuous or update % UPDATES_A_CHECK:
            return
        observations, masks = self._query.observe(self._simulator.states)
        probs = policy_probs(self._policy, observations, masks)
        entropy, most = self._ranks.sum(entr(probs).sum(), np.log(masks.sum(-1)).sum())
        if entropy < LEAST_ENTROPY * most / (1 + steps_a_path / (HALVING_LIVES * self._first_life)):
            self._policy.soften(SOFTENING)

    def rescale(
        self,
        update: int,
        steps_a_path: float,
        critic: Policy | None = None,
        batch: Callable[[], Tensor] | None = None,
    ) -> None:
        """If that is due, fit the networks' inputs to rank 0's batch, or else to a short run of its own."""
        if not (self._rescales and _has_grown(update)):
            return
        if batch:
            seen = batch()
        else:
            life = math.inf if self._mdp.objective.episodic else min(self.life(steps_a_path), LONGEST_PILOT)
            seen = sample_observations(self._mdp, self._policy, self._seed, choices_only=True, life=life)
        if len(seen := self._ranks.first(seen)):
            self._policy.recalibrate(seen)
            if critic is not None:
                critic.recalibrate(critic_inputs(critic, self._policy, seen))


def critic_inputs(critic: Policy, policy: Policy, observations: Tensor) -> Tensor:
    """For scaling them. An age comes scaled, so ±1 stands in for it, which leaves it as it is."""
    seen = as_inputs(policy, observations)
    signs = 1 - 2 * (torch.arange(len(seen))[:, None] % 2).to(seen)
    return torch.cat([seen, signs.expand(-1, critic.spaces.observation_size - seen.shape[1])], dim=1)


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
