"""What a kind of action must say: how it is drawn, and how likely a given one is.

An action is a row of numbers, one for each head. It is drawn from uniform numbers that the caller supplies,
so that each simulated path can keep a random stream of its own. To build a kind in, put its file in this
package and import it in `heads.py`.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from pgtrain.env import Array
from pgtrain.spaces import Spaces

Uniforms = Callable[[int], Tensor]
"""It gives so many numbers from [0, 1) for each row of a batch, in double precision."""
KINDS: dict[str, type["ActionKind"]] = {}
"""By the name that `Hints.action_kind` and a checkpoint give."""


class ActionDistribution:
    """Over a batch of actions, whose heads each follow `base` independently."""

    def __init__(self, base: Distribution) -> None:
        self.base = base

    def sample(self, uniforms: Uniforms) -> Tensor:
        """Gradients pass through it to the parameters of `base`."""
        return self.base.icdf(uniforms(self.base.batch_shape[-1]))

    def mode(self) -> Tensor:
        return self.base.mode

    def log_prob(self, actions: Tensor) -> Tensor:
        """For each row, as are the rest. Its gradient is the score."""
        return self.head_log_probs(actions).sum(-1)

    def head_log_probs(self, actions: Tensor) -> Tensor:
        """By (batch, heads), so that each head can have its own advantage and its own clipping."""
        return self.base.log_prob(actions)

    def entropy(self) -> Tensor:
        return self.base.entropy().sum(-1)

    def spread(self) -> Tensor:
        """What an exported graph gives beside the action."""
        return self.base.stddev

    def barrier(self) -> Tensor:
        """A bonus that keeps every action within reach of learning."""
        return self.entropy()

    def imitation_loss(self, targets: Tensor) -> Tensor:
        """It is least where the distribution copies a rule's actions."""
        return -self.log_prob(targets)


class ActionKind(nn.Module):
    """The head of a policy. It may have parameters of its own, such as a deviation."""

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__] = cls

    def __init__(self, spaces: Spaces) -> None:
        super().__init__()
        self.spaces = spaces

    def calibrate(self, observations: Tensor) -> None:
        """Fit any scale of its own, before training."""

    def forward(self, outputs: Tensor, observations: Tensor) -> Tensor:
        """The distribution's parameters, from a network's heads × choices outputs for each row."""
        return outputs

    def fit(self, wanted: Tensor, observations: Tensor, masks: Tensor) -> Tensor:
        """What the model is given for these draws. `simulators/limits.py` has the compiled copy."""
        return wanted.clamp(*wanted.new_tensor(self.spaces.bounds).T) if self.spaces.bounds else wanted

    def distribution(self, parameters: Tensor, masks: Tensor) -> ActionDistribution:
        raise NotImplementedError

    @torch.no_grad()
    def random(self, masks: Array, uniforms: Callable[[int], Array]) -> Array:
        """Random play, for a kind that a model names in its hints."""
        parameters = self(
            torch.zeros(masks.shape).flatten(1), torch.zeros(len(masks), self.spaces.observation_size)
        )
        distribution = self.distribution(parameters, torch.tensor(masks))
        return np.asarray(distribution.sample(lambda count: torch.from_numpy(uniforms(count))))

    def curves(self) -> dict[str, float]:
        """Readable parameters to log and plot during training."""
        return {}
