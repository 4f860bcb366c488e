"""Find the scale of real actions whose bounds are far wider than any useful amount.

A first policy plays across its bounds. Where nearly all of that range is ruinous, leaving it takes more steps
than a slow simulator can give, and the networks' inputs and values are scaled to states that never return.
"""

import numpy as np

from pgtrain.abilities import paths_for
from pgtrain.actions.amounts import Amounts
from pgtrain.env import Array
from pgtrain.evaluation.intervals import mean_of
from pgtrain.policies.headed import Headed
from pgtrain.policies.policy import Policy
from pgtrain.policies.stack import Stack
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose

FACTOR, MOST_NARROWINGS, PATHS, STEPS = 4, 6, 16, 128
SIGNIFICANCE = 1.5
"""In 95% intervals, since the best of several ranges is tested."""
ENOUGH_OF_THE_GAIN = 0.75
"""Doing nothing often beats random play, so the widest range that is nearly as good is taken."""


def narrow_amounts(mdp: MDP, policy: Policy, seed: int) -> None:
    """Play a fresh network on ever narrower ranges, the widest heads first, and leave it on the best one.

    A range shrinks towards its point nearest to zero, and never below a radius of 1.
    """
    if not isinstance(policy, Headed) or type(head := policy.head) is not Amounts:
        return
    radii = [float(head.radius.max()) / FACTOR**level for level in range(MOST_NARROWINGS + 1)]
    if policy.calibrated or not isinstance(policy.core(), Stack) or radii[1] < 1:
        return
    scores: list[Array] = []
    for radius in (radius for radius in radii if radius >= 1):
        head.narrow(radius)
        paths = simulator_of(mdp, paths_for(mdp.env, mdp.afford(PATHS, PATHS // 2)), seed, Purpose.PROBING)
        played = PolicyRunner(policy, paths).run(mdp.afford(STEPS, STEPS // 2))
        scores.append(np.array(mdp.objective.of(played.rewards, played.durations)))
        if _leads(max(scores, key=np.mean), scores[-1]):
            break
    head.narrow(radii[widest_good_range(scores)])


def widest_good_range(scores: list[Array]) -> int:
    """Its place, given each range's scores on the same random numbers, from the widest on."""
    gains = np.mean(scores, axis=1) - scores[0].mean()
    if not _leads(scores[gains.argmax()], scores[0]):
        return 0
    return int(np.argmax(gains >= ENOUGH_OF_THE_GAIN * gains.max()))


def _leads(ours: Array, theirs: Array) -> bool:
    lead = mean_of(ours - theirs)
    return lead.ci95 is not None and lead.value > SIGNIFICANCE * lead.ci95
