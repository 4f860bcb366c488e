"""A policy's forward and backward pass, written again in code that Numba can compile."""

import numpy as np

from pgtrain.env import Array, Rule, scratch
from pgtrain.spaces import Spaces

BATCH_ROWS = 16


class CompiledPolicy(Rule):
    """One observation at a time."""

    def backward(self, observation: Array, logit_gradient: Array, trace: Array) -> None:
        """Add Σ logit_gradient · ∇logits to `trace`, after `logits` on the same observation."""
        raise NotImplementedError


class BatchedCompiledPolicy:
    """Several rows at once: `put` each, `forward`, `get` each; then `set_logit_gradient` each, `backward`."""

    def prepare(self) -> None:
        """Catch up with the parameters. Call it before a pass whenever they have changed."""

    def put(self, row: int, observation: Array) -> None:
        raise NotImplementedError

    def forward(self, count: int) -> None:
        """Work out the logits of the first `count` rows."""

    def get(self, row: int, logits: Array) -> None:
        raise NotImplementedError

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        raise NotImplementedError

    def backward(self, count: int, gradient: Array) -> None:
        """Add Σ logit_gradient · ∇logits over the first `count` rows to `gradient`."""
        raise NotImplementedError


class FlatOutputs(BatchedCompiledPolicy):
    """One whose `outputs` hold each row's logits, head after head."""

    outputs: Array

    def output_gradients(self) -> Array:
        """Where the gradient in `outputs` goes."""
        raise NotImplementedError

    def get(self, row: int, logits: Array) -> None:
        heads, choices = logits.shape
        for head in range(heads):
            for choice in range(choices):
                logits[head, choice] = self.outputs[row, head * choices + choice]

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        heads, choices = logit_gradient.shape
        for head in range(heads):
            for choice in range(choices):
                self.output_gradients()[row, head * choices + choice] = logit_gradient[head, choice]


class RowByRow(BatchedCompiledPolicy):
    """A policy that is compiled for one observation, applied to each row."""

    def __init__(self, policy: CompiledPolicy, spaces: Spaces, rows: int) -> None:
        self.policy = policy
        self.observations = scratch((rows, spaces.observation_size))
        self.logit_gradients = np.zeros((rows, *spaces.mask_shape))
        self.logits = scratch((spaces.heads, spaces.choices))

    def put(self, row: int, observation: Array) -> None:
        for index in range(len(observation)):
            self.observations[row, index] = observation[index]

    def get(self, row: int, logits: Array) -> None:
        self.policy.logits(self.observations[row], logits)

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        for head in range(len(logit_gradient)):
            for choice in range(logit_gradient.shape[1]):
                self.logit_gradients[row, head, choice] = logit_gradient[head, choice]

    def backward(self, count: int, gradient: Array) -> None:
        for row in range(count):
            self.policy.logits(self.observations[row], self.logits)
            self.policy.backward(self.observations[row], self.logit_gradients[row], gradient)
