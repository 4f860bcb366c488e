"""The contract of a policy that remembers. A memory is a row of numbers, all 0 as an episode begins."""

from typing import cast

from torch import Tensor

from pgtrain.policies.policy import Policy
from pgtrain.spaces import Spaces


class Remembering(Policy):
    is_pure = False

    @property
    def inputs(self) -> Spaces:
        """Its spaces, with the memory after each observation."""
        raise NotImplementedError

    def as_inputs(self, observations: Tensor) -> Tensor:
        """Observations with memories of the usual size, for scaling a network's inputs."""
        raise NotImplementedError

    def experience(self, observations: Tensor, actions: Tensor) -> Tensor:
        """What `remember` takes of a step."""
        raise NotImplementedError

    def remember(self, memory: Tensor, experience: Tensor) -> Tensor:
        raise NotImplementedError

    def forecast_error(self, memory: Tensor, observations: Tensor) -> Tensor:
        """How badly each memory foretells the observation that comes next."""
        raise NotImplementedError


def memory_of(policy: Policy) -> Remembering:
    return cast(Remembering, policy.core())


def remembered(policy: Policy, memory: Tensor, observations: Tensor, actions: Tensor) -> Tensor:
    """The memory after a step in which the model was given these actions."""
    core = memory_of(policy)
    return core.remember(memory, core.experience(observations.to(memory), actions))


def as_inputs(policy: Policy, observations: Tensor) -> Tensor:
    return memory_of(policy).as_inputs(observations) if policy.memory_size else observations
