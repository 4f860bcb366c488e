"""Make a policy that was trained on another version of its model try its other actions again."""

import numpy as np
from scipy.special import entr

from pgtrain.abilities import paths_for
from pgtrain.estimators.learner import Learner
from pgtrain.rollout.policy_query import policy_probs
from pgtrain.rollout.rollout import torch_rollout
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.streams import Purpose

PATHS, STEPS = 8, 64
LEAST_ENTROPY = 0.3
"""As a share of random play's. Of two choices, the less likely then has a chance of about 5%."""
SOFTENING, MOST_SOFTENINGS = 0.8, 30


def soften(learner: Learner, seed: int) -> None:
    """An action that is almost never taken has almost no gradient. The likeliest actions stay the same."""
    mdp, policy = learner.mdp, learner.policy
    if mdp.continuous or mdp.is_process:
        return
    simulator = simulator_of(mdp, paths_for(mdp.env, PATHS), seed, Purpose.CALIBRATION)
    trajectory = torch_rollout(policy, simulator, STEPS).run(STEPS)
    observations, masks = (
        trajectory.observations[trajectory.has_choice],
        trajectory.masks[trajectory.has_choice],
    )
    for _ in range(MOST_SOFTENINGS):
        entropy = entr(policy_probs(policy, observations, masks)).sum()
        if learner.ranks.first(bool(entropy >= LEAST_ENTROPY * np.log(masks.sum(-1)).sum())):
            return
        policy.soften(SOFTENING)
