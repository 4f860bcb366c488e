"""What a pass of a policy costs. It is counted, and not timed, so that no result depends on the clock."""

from typing import NamedTuple

import torch
from torch import Tensor

from pgtrain.policies.compiling import can_compile
from pgtrain.policies.policy import Policy, parameter_count
from pgtrain.simulators.mdp import MDP

# Seconds on two cores of a laptop. They only set budgets, so they need be no better than a factor of two.
PARAMETER_PASS, CHOICE, COMPILED_ENTITY = 2.2e-11, 6e-9, 8e-8
TORCH_NUMBER, TORCH_OPERATION, TORCH_ROW, TORCH_CALL = 2e-9, 1e-5, 5e-7, 2e-4


class Cost(NamedTuple):
    row: float
    """The seconds for each path."""
    call: float = 0.0
    """The seconds for a step of all the paths together, however few they are."""


def cost_of_a_pass(mdp: MDP, policy: Policy) -> Cost:
    if (mdp.compiles or mdp.external) and can_compile(policy):
        return Cost(_arithmetic(policy) + policy.spaces.entities * COMPILED_ENTITY * (policy.batch_rows == 1))
    return cost_on_torch(policy)


def cost_on_torch(policy: Policy) -> Cost:
    """It follows what autograd would keep, which grows with the entities as the module's work does."""
    few, more = (_kept_for_a_gradient(policy, rows) if policy.is_pure else [] for rows in (2, 3))
    row = TORCH_ROW + 2 * _arithmetic(policy) + max(sum(more) - sum(few), 0) * TORCH_NUMBER
    return Cost(row, TORCH_CALL + len(few) * TORCH_OPERATION)


def _arithmetic(policy: Policy) -> float:
    weights = 0 if policy.needs_every_observation else parameter_count(policy)
    return weights * PARAMETER_PASS + policy.spaces.heads * policy.spaces.choices * CHOICE


def _kept_for_a_gradient(policy: Policy, rows: int) -> list[int]:
    sizes = []

    def note(tensor: Tensor) -> None:
        sizes.append(tensor.numel())

    with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(note, lambda kept: kept):
        policy(policy.tensor(torch.zeros(rows, policy.spaces.observation_size)))
    return sizes
