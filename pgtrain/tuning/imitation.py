"""Start a policy from one of the model's baselines, by fitting it to the rule's actions."""

import numpy as np
import torch

from pgtrain.compiler.threads import torch_on_one_thread
from pgtrain.core.waiting import announced
from pgtrain.env import Array, Rule
from pgtrain.evaluation.allowance import IMITATION, Allowance
from pgtrain.policies.policy import Policy, trainable
from pgtrain.rollout.policy_cost import cost_on_torch
from pgtrain.rollout.query import BatchQuery
from pgtrain.rollout.sampling import visited_states
from pgtrain.rollout.stability import HUGE, find_runaway
from pgtrain.simulators.mdp import MDP

STATES, ROWS, FEWEST_ROWS, UPDATES = 16_384, 512, 8, 600
LONG_DETOUR = 32


def imitate(allowance: Allowance, policy: Policy, rule: Rule, seed: int) -> None:
    """It also learns from neighbours of the rule's states, made by stepping aside from its path.

    A copy that repeats a mistake gets further from that path, as when it keeps adding to one queue. So if it
    lets the state run away, it also learns how the rule recovers from one action that is taken many times.
    """
    mdp, seconds = allowance.mdp, IMITATION * allowance.planned
    count = int(min(mdp.afford(STATES, 128), allowance.room(IMITATION / 16, rule).steps))
    rows = int(np.clip(seconds / UPDATES / (3 * cost_on_torch(policy).row), FEWEST_ROWS, ROWS))
    _fit(mdp, policy, rule, near := visited_states(mdp, rule, seed, count, detour=1), rows, seed)
    if find_runaway(mdp, policy, seed) and not find_runaway(mdp, rule, seed):
        with np.errstate(all="ignore"):
            far = visited_states(mdp, rule, seed + 1, count, detour=LONG_DETOUR)
        _fit(mdp, policy, rule, np.concatenate([near, far[(np.abs(far) < HUGE).all(axis=1)]]), rows, seed + 1)


def _fit(mdp: MDP, policy: Policy, rule: Rule, states: Array, count: int, seed: int) -> None:
    observations, masks = BatchQuery(mdp).observe(states)
    if not policy.calibrated:
        policy.calibrate(torch.from_numpy(observations))
        policy.calibrated = True
    inputs, targets = policy.tensor(observations), policy.tensor(BatchQuery(mdp).rule_targets(rule, states))
    feasible, generator = torch.from_numpy(masks).to(inputs.device), np.random.default_rng(seed)
    optimizer = torch.optim.Adam(trainable(policy).values(), lr=0.3 * policy.parameter_scale)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.01, UPDATES)
    with torch_on_one_thread(), announced("copying a rule") as phase:
        for update in range(UPDATES):
            phase.share = update / UPDATES
            rows = torch.from_numpy(generator.integers(len(inputs), size=count))
            optimizer.zero_grad()
            distribution = policy.distribution(policy(inputs[rows]), feasible[rows])
            distribution.imitation_loss(targets[rows]).mean().backward()
            optimizer.step()
            schedule.step()
    optimizer.zero_grad()
