"""Make any module into a policy for an environment, and refuse one that does not fit."""

import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError, first_line
from pgtrain.policies.headed import Headed
from pgtrain.policies.policy import Policy
from pgtrain.policies.purity import examine
from pgtrain.spaces import Spaces

MEANINGS = {
    "names": "knows the states or actions by other names, or in another order",
    "categories": "was made for observations with other ranges",
    "action_layout": "was made for actions of another form",
}
"""Hints that say what the numbers going in and out stand for."""


class Wrapped(Policy):
    """Any `nn.Module` that maps observations to heads × choices logits, as a policy."""

    def __init__(self, spaces: Spaces, module: nn.Module, floor: float = 0.0) -> None:
        super().__init__(spaces, floor)
        self.module = module

    def forward(self, observations: Tensor) -> Tensor:
        logits: Tensor = self.module(observations)
        return logits

    def core(self) -> nn.Module:
        return self.module


def wrapped(module: nn.Module, spaces: Spaces) -> Policy:
    policy = module if isinstance(module, Policy) else Wrapped(spaces, module)
    return Headed(policy) if policy.spaces.bounds and not isinstance(policy, Headed) else policy


def as_policy(module: nn.Module, spaces: Spaces) -> Policy:
    """`module` as a policy that is known to fit an environment's spaces. It is put in `eval()` mode."""
    policy = wrapped(module, spaces).eval()
    fix = "train one for this model."
    for name in ("observation_size", "heads", "choices", "bounds"):
        has, needs = getattr(policy.spaces, name), getattr(spaces, name)
        if has != needs:
            raise InputError(f"The policy has {name} {has}, the environment {needs}: {fix}")
    for hint, difference in MEANINGS.items():
        has, needs = getattr(policy.spaces.hints, hint), getattr(spaces.hints, hint)
        if has is not None and needs is not None and has != needs:
            raise InputError(f"The policy {difference}: {fix}")
    inner = policy.network if isinstance(policy, Headed) else policy
    _try_out(inner)
    if any(parameter.isnan().any() for parameter in policy.parameters()):
        raise InputError("The policy has parameters that are NaN: start again from an earlier checkpoint.")
    examine(inner)
    if not inner.is_pure:
        policy.is_pure = False
    return policy


def _try_out(policy: Policy) -> None:
    spaces = policy.spaces
    outputs, kind = spaces.heads * spaces.choices, "means" if spaces.bounds else "logits"
    wanted = f"it must map (batch, {spaces.observation_size}) observations to (batch, {outputs}) {kind}"
    try:
        with torch.no_grad():
            logits = policy(policy.tensor(torch.zeros(2, spaces.observation_size)))
    except (RuntimeError, TypeError, IndexError, ValueError) as error:
        raise InputError(f"The policy failed ({first_line(error)}): {wanted}.") from error
    if not isinstance(logits, Tensor) or logits.numel() != 2 * outputs:
        raise InputError(f"The policy gave {getattr(logits, 'shape', type(logits))} for 2 rows: {wanted}.")
