"""The compiled copy of `Amounts`. Its logits have shape (heads, 2): each head's mean and deviation."""

import math

from pgtrain.actions.amounts import Amounts
from pgtrain.env import Array, scratch
from pgtrain.policies.compiled import BatchedCompiledPolicy


class BatchedGaussian(BatchedCompiledPolicy):
    """The flat parameters begin with the log-deviations, and `mean` reads the rest."""

    def __init__(self, kind: Amounts, parameters: Array, mean: BatchedCompiledPolicy, rows: int) -> None:
        heads = kind.spaces.heads
        self.mean, self.log_deviation = mean, parameters[:heads]
        self.centre, self.radius = kind.centre.numpy(), kind.radius.numpy()
        self.outputs, self.deviation, self.upstream = (
            scratch((heads, 1)),
            scratch(heads),
            scratch((rows, heads)),
        )

    def prepare(self) -> None:
        self.mean.prepare()

    def put(self, row: int, observation: Array) -> None:
        self.mean.put(row, observation)

    def forward(self, count: int) -> None:
        self.mean.forward(count)
        for head in range(len(self.deviation)):
            self.deviation[head] = self.radius[head] * math.exp(self.log_deviation[head])

    def get(self, row: int, logits: Array) -> None:
        self.mean.get(row, self.outputs)
        for head in range(len(logits)):
            logits[head, 0] = self.centre[head] + self.radius[head] * self.outputs[head, 0]
            logits[head, 1] = self.deviation[head]

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        for head in range(len(logit_gradient)):
            self.outputs[head, 0] = logit_gradient[head, 0] * self.radius[head]
            self.upstream[row, head] = logit_gradient[head, 1] * self.deviation[head]
        self.mean.set_logit_gradient(row, self.outputs)

    def backward(self, count: int, gradient: Array) -> None:
        for row in range(count):
            for head in range(len(self.deviation)):
                gradient[head] += self.upstream[row, head]
        self.mean.backward(count, gradient[len(self.deviation) :])
