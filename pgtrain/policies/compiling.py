"""Find a policy's compiled copy: the one that its family wrote, or that of a plain network."""

import copy
from weakref import WeakKeyDictionary

import torch
from torch import nn

from pgtrain.actions.amounts import Amounts
from pgtrain.actions.named import Named
from pgtrain.env import Array
from pgtrain.policies.compiled import BatchedCompiledPolicy, CompiledPolicy
from pgtrain.policies.compiled_heads import BatchedHead
from pgtrain.policies.compiled_sequential import BatchedSequential, Dense, plain_layers
from pgtrain.policies.compiled_stack import OneRow
from pgtrain.policies.entities import EntityNetwork
from pgtrain.policies.headed import Headed
from pgtrain.policies.policy import Policy, parameter_count, trainable

MOST_PARAMETERS = 200_000
"""Beyond this, torch's own matrix products are as fast."""
FORWARD = ("forward", "outputs", "_inputs", "_by_decision")
"""The methods that the built-in families' passes go through."""
_layers: WeakKeyDictionary[Policy, list[Dense] | None] = WeakKeyDictionary()


def flat_parameters(policy: Policy) -> Array:
    """A copy of the parameters, in the form that compiled code reads."""
    return torch.cat([item.detach().flatten() for item in trainable(policy).values()]).numpy()


def batched_form_of(policy: Policy, parameters: Array, rows: int) -> BatchedCompiledPolicy:
    if isinstance(policy, Headed):
        assert isinstance(policy.head, Amounts | Named)
        network = batched_form_of(policy.network, parameters[len(policy.head.log_deviation) :], rows)
        return BatchedHead(policy.head, parameters, network, rows)
    if _has_its_own(policy):
        return policy.batched(parameters, rows)
    return BatchedSequential(_plain_layers(policy) or [], parameters, rows)


def compiled_form_of(policy: Policy, parameters: Array) -> CompiledPolicy:
    own = policy.compiled(parameters) if _has_its_own(policy) else None
    return own or OneRow(batched_form_of(policy, parameters, rows=1))


def _has_its_own(policy: Policy) -> bool:
    """Whether its compiled copy means the same as its module. One that a subclass inherits does not."""
    owner = next(kind for kind in type(policy).__mro__ if "compiled" in vars(kind))
    is_changed = any(getattr(type(policy), name, None) is not getattr(owner, name, None) for name in FORWARD)
    return "forward" in vars(owner) and not (is_changed or any(map(_has_hooks, policy.modules())))


def _plain_layers(policy: Policy) -> list[Dense] | None:
    if policy not in _layers:
        _layers[policy] = plain_layers(copy.copy(policy))
    return _layers[policy]


def passes_over_entities(policy: Policy) -> bool:
    """Whether, for the papers' estimators, each step costs a pass of torch for every entity."""
    return bool(policy.spaces.entities) and (compiles_only_for_ppo(policy) or not can_compile(policy))


def compiles_only_for_ppo(policy: Policy) -> bool:
    """The copies of a shared network and of named actions serve only PPO and scoring."""
    return isinstance(policy.core(), EntityNetwork) or policy.spaces.is_mixed


def can_compile(policy: Policy) -> bool:
    return why_policy_cannot_compile(policy) is None


def why_policy_cannot_compile(policy: Policy) -> str | None:
    """What rules a compiled copy out, in words that follow the policy's name."""
    if not all(item.is_cpu and item.requires_grad for item in policy.parameters()):
        return "has parameters that are frozen, or are not on the CPU"
    if isinstance(policy, Headed):
        kinds = {item["kind"] for item in policy.spaces.actions.layout.values()}
        is_usual = type(policy.head) in (Amounts, Named) and kinds <= {"Choice", "Amount", "Pick", "Split"}
        return why_policy_cannot_compile(policy.network) if is_usual else "has another kind of action"
    if type(policy).distribution is not Policy.distribution:
        return "has its own distribution"
    if _has_its_own(policy):
        return None
    if policy.spaces.parts:
        return "takes named parts"
    if {item.dtype for item in policy.parameters()} not in ({torch.float32}, {torch.float64}):
        return "has parameters that are not all float32 or all float64"
    if parameter_count(policy) > MOST_PARAMETERS:
        return f"has over {MOST_PARAMETERS:,} parameters"
    if any(map(_has_hooks, policy.modules())) or not policy.is_pure or not _plain_layers(policy):
        return "is more than Linear layers in a row, with ReLU or tanh between them"
    return None


def _has_hooks(part: nn.Module) -> bool:
    return bool(part._forward_hooks or part._forward_pre_hooks or part._backward_hooks)
