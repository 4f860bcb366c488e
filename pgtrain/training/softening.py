"""Make a policy that was trained on another version of its model try its other actions again."""

import numpy as np
from scipy.special import entr

from pgtrain.abilities import paths_for
from pgtrain.estimators.learner import Learner
from pgtrain.rollout.query import policy_probs
from pgtrain.rollout.rollout import Rollout
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory, float_type

PATHS, STEPS = 8, 64
LEAST_ENTROPY = 0.3
"""As a share of random play's. Of two choices, the less likely then has a chance of about 5%."""
SOFTENING, MOST_SOFTENINGS = 0.8, 30


def soften(learner: Learner, seed: int) -> None:
    """An action that is almost never taken has almost no gradient. The likeliest actions stay the same."""
    mdp, policy = learner.mdp, learner.policy
    if mdp.continuous or mdp.is_process:
        return
    count = paths_for(mdp.env, PATHS)
    paths, batch = (
        Paths(mdp, count, seed, Purpose.CALIBRATION),
        Trajectory(mdp, STEPS, count, float_type(policy)),
    )
    Rollout(mdp, policy, paths, batch).run(STEPS)
    observations, masks = batch.observations[batch.has_choice], batch.masks[batch.has_choice]
    for _ in range(MOST_SOFTENINGS):
        entropy = entr(policy_probs(policy, observations, masks)).sum()
        if learner.ranks.first(bool(entropy >= LEAST_ENTROPY * np.log(masks.sum(-1)).sum())):
            return
        policy.soften(SOFTENING)
