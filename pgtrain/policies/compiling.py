"""Find a policy's twin: the one that its family wrote, or else one that is traced from its module."""

import copy
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from pgtrain.core.checks import first_line
from pgtrain.env import Array
from pgtrain.policies.compiled import BatchedCompiledPolicy, CompiledPolicy
from pgtrain.policies.compiled_gaussian import BatchedGaussian
from pgtrain.policies.compiled_stack import OneRow
from pgtrain.policies.gaussian import Gaussian
from pgtrain.policies.policy import Policy, flat_gradient, parameter_count, trainable
from pgtrain.policies.purity import example_observations
from pgtrain.policies.traced.graph import traced_block
from pgtrain.policies.traced.tape import Untraceable

MOST_PARAMETERS = 200_000
"""Beyond this, torch's own matrix products are as fast."""
SHARED = ("log_probs", "normalise", "distribution", "log_likelihood", "entropy_of", "barrier")
"""Compiled loops have their own copies of these methods."""
_verdicts: WeakKeyDictionary[Policy, str | None] = WeakKeyDictionary()


def flat_parameters(policy: Policy) -> Array:
    """A copy of what a twin reads."""
    return torch.cat([item.detach().flatten() for item in trainable(policy).values()]).numpy()


def batched_form_of(policy: Policy, parameters: Array, rows: int) -> BatchedCompiledPolicy:
    if isinstance(policy, Gaussian):
        mean = batched_form_of(policy.mean, parameters[policy.spaces.heads :], rows)
        return BatchedGaussian(policy, parameters, mean, rows)
    if _has_its_own(policy):
        return policy.block(parameters, rows)
    return traced_block(copy.deepcopy(policy), parameters, rows)


def compiled_form_of(policy: Policy, parameters: Array) -> CompiledPolicy:
    own = policy.twin(parameters) if _has_its_own(policy) else None
    return own or OneRow(batched_form_of(policy, parameters, rows=1))


def _has_its_own(policy: Policy) -> bool:
    """Whether its twin means the same as its module. One that a subclass merely inherits does not."""
    kinds = type(policy).__mro__
    owners = {next(kind for kind in kinds if method in vars(kind)) for method in ("forward", "twin")}
    return len(owners) == 1 and all(item.requires_grad for item in policy.parameters())


def why_policy_cannot_compile(policy: Policy) -> str | None:
    """What the policy does that rules a twin out, as in "uses conv1d". None if it has one."""
    if not all(item.is_cpu for item in policy.parameters()):
        return "is not on the CPU"
    if type(policy) is Gaussian:
        return (
            why_policy_cannot_compile(policy.mean)
            if policy.log_deviation.requires_grad
            else "has a fixed deviation"
        )
    if _has_its_own(policy):
        return None
    if type(policy.core()).__module__.startswith("pgtrain."):
        return "has no compiled twin"
    if reason := _why_not_traced(policy):
        return reason
    if policy not in _verdicts:
        _verdicts[policy] = _tried(policy)
    return _verdicts[policy]


def _why_not_traced(policy: Policy) -> str | None:
    own = (
        name for name in (*SHARED, "recalibrate") if getattr(type(policy), name) is not getattr(Policy, name)
    )
    if name := next(own, None):
        return f"has its own {name}"
    if not policy.is_pure or policy.periods > 1:
        return "depends on more than one observation"
    if any(
        part._forward_hooks or part._forward_pre_hooks or part._backward_hooks for part in policy.modules()
    ):
        return "has hooks"
    if not 0 < parameter_count(policy) <= MOST_PARAMETERS:
        return f"has no parameters, or over {MOST_PARAMETERS:,}"
    if {item.dtype for item in policy.parameters()} not in ({torch.float32}, {torch.float64}):
        return "has parameters that are not all float32 or all float64"
    return None


def _tried(policy: Policy) -> str | None:
    """Trace it, and hold the twin to autograd, with weights that leave no layer of zeros to hide a fault."""
    generator = torch.Generator().manual_seed(0)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad(), np.errstate(all="ignore"):
            module = copy.deepcopy(policy)
            for item in trainable(module).values():
                item.data += 0.05 * torch.randn(item.shape, generator=generator)
            observations = _usable_observations(module)
            agrees = all(_agrees(module, batch) for batch in (observations, observations[:1]))
    except Untraceable as reason:
        return str(reason)
    except Exception as error:  # A module may fail in any way when it is given torch.fx's stand-ins.
        return f"cannot be traced ({first_line(error)})"
    return None if agrees else "gives other figures when it is traced"


def _usable_observations(module: Policy) -> Tensor:
    """As varied as the module takes: one that looks its inputs up may take only small whole numbers."""
    whole = [example_observations(module, highest)[0, :5] for highest in (5, 1, 0)]
    for observations in (0.7 * whole[0] - 1.5, whole[0] + 0.3, *whole):
        with suppress(IndexError, RuntimeError):
            if module(observations.clone()).isfinite().all():
                return observations
    raise Untraceable("fails on the observations that it is tried on")


def _agrees(module: Policy, observations: Tensor) -> bool:
    rows, parameters = len(observations), flat_parameters(module)
    block, logits = batched_form_of(module, parameters, rows), module(observations.clone())
    logits = logits.reshape(rows, *module.spaces.mask_shape)
    weights = np.random.default_rng(0).normal(size=logits.shape)
    found, gradient = np.zeros_like(weights), np.zeros_like(parameters)
    for row in range(rows):
        block.put(row, observations[row].numpy())
    block.forward(rows)
    for row in range(rows):
        block.get(row, found[row])
        block.set_logit_gradient(row, weights[row])
    block.backward(rows, gradient)
    wanted = logits.detach().numpy(), flat_gradient((logits * module.tensor(weights)).sum(), module)
    return all(
        np.allclose(ours, theirs, rtol=1e-4, atol=1e-5 * np.abs(theirs).max())
        for ours, theirs in zip((found, gradient), wanted, strict=True)
    )
