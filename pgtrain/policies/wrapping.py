"""Make any module into a policy for an environment, and refuse one that does not fit."""

from collections.abc import Mapping
from typing import Any, cast

import torch
from torch import Tensor, nn

from pgtrain.actions.named import Slot, padded_heads, slots_of
from pgtrain.core.checks import InputError, first_line
from pgtrain.policies.headed import Headed
from pgtrain.policies.named import meaning_of, on_spaces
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
    """Any `nn.Module` as a policy. It maps observations to heads × choices logits, or dicts to dicts."""

    def __init__(self, spaces: Spaces, module: nn.Module, floor: float = 0.0) -> None:
        super().__init__(spaces, floor)
        self.module, self.shares_weights = module, bool(spaces.entities)

    def forward(self, observations: Tensor) -> Tensor:
        spaces = self.spaces
        outputs = self.module(spaces.parts.split(observations) if spaces.parts else observations)
        if not spaces.actions:
            return cast(Tensor, outputs)
        if not isinstance(outputs, Mapping):
            outputs = dict.fromkeys(list(spaces.actions)[:1], outputs)
        pieces = [_by_head(outputs, slot, observations.shape[0]) for slot in slots_of(spaces)]
        return padded_heads(pieces, spaces.choices).flatten(1)

    def core(self) -> nn.Module:
        return self.module


def _by_head(outputs: Mapping[str, Any], slot: Slot, batch: int) -> Tensor:
    given, shape = outputs.get(slot.name), (batch, slot.count, slot.action.outputs)
    wanted = [size for size in shape[1:] if size != 1]
    if not isinstance(given, Tensor) or [size for size in given.shape[1:] if size != 1] != wanted:
        has = f"shape {tuple(given.shape)}" if isinstance(given, Tensor) else "no tensor"
        raise InputError(
            f"The policy gave {has} for {slot.name!r}: give a dict, with the shape {(batch, *wanted)}."
        )
    return given.reshape(shape)


def wrapped(module: nn.Module, spaces: Spaces) -> Policy:
    policy = module if isinstance(module, Policy) else Wrapped(spaces, module)
    needs_a_head = policy.spaces.is_continuous and not (isinstance(policy, Headed) or policy.is_certain)
    return Headed(policy) if needs_a_head else policy


def as_policy(module: nn.Module, spaces: Spaces) -> Policy:
    """`module` as a policy that is known to fit an environment's spaces. It is put in `eval()` mode."""
    policy = wrapped(module, spaces).eval()
    fix = "train one for this model."
    if meaning_of(policy.spaces) != meaning_of(spaces):
        raise InputError(f"The policy was made for other parts or actions: {fix}")
    if (spaces.parts or spaces.actions) and policy.spaces != spaces:
        policy = _for_other_values(policy, spaces)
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


def _for_other_values(policy: Policy, spaces: Spaces) -> Policy:
    """Its entity arrays and its bounds become the model's, and so may the number of its entities."""
    if policy.spaces.entities != spaces.entities and not policy.shares_weights:
        raise InputError(
            f"The policy is for {policy.spaces.entities} entities, and the model has {spaces.entities}: "
            "train one for this model, or with policy=shared, which suits any number."
        )
    own = policy.spaces
    fits_inputs = spaces.parts or own.observation_size == spaces.observation_size
    fits_outputs = spaces.actions or (own.sizes, own.bounds) == (spaces.sizes, spaces.bounds)
    return on_spaces(policy, spaces) if fits_inputs and fits_outputs else policy


def _try_out(policy: Policy) -> None:
    spaces = policy.spaces
    outputs, kind = spaces.heads * spaces.choices, "means" if spaces.bounds else "logits"
    wanted = f"it must map (batch, {spaces.observation_size}) observations to (batch, {outputs}) {kind}"
    if spaces.parts:
        shapes = ", ".join(
            f"{name}: {('batch', *part.shape)}".replace("'", "") for name, part in spaces.parts.items()
        )
        wanted = f"it must take a dict of tensors, {{{shapes}}}"
    try:
        with torch.no_grad():
            logits = policy(policy.tensor(torch.zeros(2, spaces.observation_size)))
    except InputError:
        raise
    except (RuntimeError, TypeError, LookupError, ValueError, AttributeError) as error:
        raise InputError(f"The policy failed ({first_line(error)}): {wanted}.") from error
    if not isinstance(logits, Tensor) or not (policy.is_certain or logits.numel() == 2 * outputs):
        raise InputError(f"The policy gave {getattr(logits, 'shape', type(logits))} for 2 rows: {wanted}.")
