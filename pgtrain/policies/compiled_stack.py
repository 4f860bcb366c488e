"""The compiled copy of a stack. Layers are a linked list, so that each one's shapes are constants."""

from collections.abc import Sequence

from pgtrain.env import Array, scratch
from pgtrain.policies import dense
from pgtrain.policies.compiled import BatchedCompiledPolicy, CompiledPolicy, FlatOutputs
from pgtrain.policies.features import CompiledFeatures


class Layer:
    """An affine layer, whose matrix begins at `offset` among the flat parameters."""

    def __init__(self, parameters: Array, offset: int, widths: Sequence[int], rows: int) -> None:
        ins, outs, *_ = widths
        self.offset, self.end = offset, offset + (ins + 1) * outs
        self.matrix = parameters[offset : self.end].reshape(ins + 1, outs)
        self.inputs = scratch((rows, ins), parameters.dtype)
        self.upstream = scratch((rows, outs), parameters.dtype)
        self.transposed = scratch((outs if rows > 1 and offset else 0, ins), parameters.dtype)

    def transpose(self) -> None:
        for unit in range(len(self.transposed)):
            for source in range(self.transposed.shape[1]):
                self.transposed[unit, source] = self.matrix[source, unit]

    def backpropagate(self, out: Array) -> None:
        """Write the gradient in the ReLU units that feed this layer."""
        if len(out) > 1:
            dense.backpropagate(self.upstream, self.transposed, self.inputs, out)
        else:
            dense.backpropagate_by_rows(self.upstream, self.matrix, self.inputs, out)


class Output(Layer):
    def prepare(self) -> None:
        self.transpose()

    def forward(self, outputs: Array) -> None:
        dense.affine(self.inputs, self.matrix, outputs)

    def logit_gradients(self) -> Array:
        return self.upstream

    def backward(self, gradient: Array) -> None:
        dense.add_gradient(self.inputs, self.upstream, gradient[self.offset :])


class Hidden(Layer):
    def __init__(self, parameters: Array, offset: int, widths: Sequence[int], rows: int) -> None:
        super().__init__(parameters, offset, widths, rows)
        self.after = _layers(parameters, self.end, widths[1:], rows)

    def prepare(self) -> None:
        self.transpose()
        self.after.prepare()

    def forward(self, outputs: Array) -> None:
        dense.rectified_affine(self.inputs, self.matrix, self.after.inputs)
        self.after.forward(outputs)

    def logit_gradients(self) -> Array:
        return self.after.logit_gradients()

    def backward(self, gradient: Array) -> None:
        self.after.backward(gradient)
        self.after.backpropagate(self.upstream)
        dense.add_gradient(self.inputs, self.upstream, gradient[self.offset :])


def _layers(parameters: Array, offset: int, widths: Sequence[int], rows: int) -> Hidden | Output:
    return (Hidden if len(widths) > 2 else Output)(parameters, offset, widths, rows)


class BatchedStack(FlatOutputs):
    """It always works on every row, since fixed sizes are faster. Spare rows have no gradient."""

    def __init__(
        self, features: CompiledFeatures, parameters: Array, widths: Sequence[int], rows: int
    ) -> None:
        self.features, self.first = features, _layers(parameters, 0, widths, rows)
        self.outputs = scratch((rows, widths[-1]), parameters.dtype)

    def prepare(self) -> None:
        self.first.prepare()

    def put(self, row: int, observation: Array) -> None:
        self.features.put(row, observation, self.first.inputs)

    def forward(self, count: int) -> None:
        self.features.finish(self.first.inputs)
        self.first.forward(self.outputs)

    def output_gradients(self) -> Array:
        return self.first.logit_gradients()

    def backward(self, count: int, gradient: Array) -> None:
        logit_gradient = self.first.logit_gradients()
        for row in range(count, len(logit_gradient)):
            for unit in range(logit_gradient.shape[1]):
                logit_gradient[row, unit] = 0
        self.first.backward(gradient)


class OneRow(CompiledPolicy):
    """A batch of one row."""

    def __init__(self, network: BatchedCompiledPolicy) -> None:
        self.network = network

    def logits(self, observation: Array, out: Array) -> None:
        self.network.put(0, observation)
        self.network.forward(1)
        self.network.get(0, out)

    def backward(self, observation: Array, logit_gradient: Array, trace: Array) -> None:
        self.network.set_logit_gradient(0, logit_gradient)
        self.network.backward(1, trace)
