"""The compiled actor of a torch policy."""

from typing import cast

import numpy as np

from pgtrain.env import Array, Rule
from pgtrain.policies.compiling import compiled_form_of, flat_parameters
from pgtrain.policies.headed import Headed
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.named_actor import named_actor
from pgtrain.rollout.real_actor import RealActor


def actor_for(policy: Policy, parameters: Array | None = None, greedy: bool | int = False) -> Actor:
    """An actor on the policy's compiled copy. It reads `parameters`, by default a copy of the module's."""
    compiled = compiled_form_of(
        policy, flat_parameters(policy) if parameters is None else np.asarray(parameters)
    )
    return actor_on(compiled, policy, greedy)


def actor_on(rule: Rule, policy: Policy, greedy: bool | int = False) -> Actor:
    """A bare `Rule` will do for a loop that takes its logits from a batch."""
    if isinstance(policy, Headed):
        spaces = policy.spaces
        real = named_actor(rule, spaces, greedy) if spaces.is_mixed else RealActor(rule, spaces.heads, greedy)
        return cast(Actor, real)
    return Actor(rule, policy.spaces, policy.floor, greedy)
