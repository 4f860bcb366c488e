"""Read a module's operations with torch.fx, and turn each into steps of a twin."""

import math
import operator
from typing import Any

import torch
from torch import Tensor, fx, nn

from pgtrain.env import Array
from pgtrain.policies.policy import Policy, trainable
from pgtrain.policies.traced import activations, steps
from pgtrain.policies.traced.tape import EXAMPLES, Tape, Untraceable, Value

REARRANGING = {
    *("getitem", "select", "narrow", "index_select", "split", "chunk", "unbind", "cat", "concat", "stack"),
    *("hstack", "concatenate", "view", "reshape", "flatten", "unflatten", "squeeze", "unsqueeze"),
    *("transpose", "permute", "expand", "contiguous", "clone"),
}
CONVERTING = {"to", "type", "type_as", "float", "double", "long", "int"}
DESCRIBING = {"getattr", "size", "dim", "numel"}
SELU_SCALE, SELU_ALPHA = 1.0507009873554805, 1.6732632423543772
FIXED: dict[str, tuple[Any, ...]] = {
    "relu": (activations.Relu,),
    "relu6": (activations.HardTanh, 0, 6),
    "abs": (activations.Absolute,),
    "tanh": (activations.Tanh,),
    "sigmoid": (activations.Sigmoid,),
    "silu": (activations.Silu,),
    "selu": (activations.Elu, SELU_SCALE * SELU_ALPHA, SELU_SCALE),
    "exp": (activations.Exp,),
    "log": (activations.Log, 0),
    "log1p": (activations.Log, 1),
    "sqrt": (activations.Power, 0.5),
    "square": (activations.Power, 2),
}
"""Functions of one number that have no settings of their own: each one's step, and that step's settings."""


class _Operations:
    """The rest. Each method has the name and the arguments of torch's function."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def _apply(self, kind: Any, source: Any, *settings: Any) -> Value:
        if not all(isinstance(item, int | float) for item in settings):
            raise TypeError
        return self._tape.add(kind, self._tape.value(source), *settings)

    def linear(self, input: Any, weight: Any, bias: Any = None) -> Value:
        tape, source = self._tape, self._tape.value(input)
        weights = tape.weights(weight), tape.weights(torch.zeros(len(weight)) if bias is None else bias)
        return tape.add(
            steps.Linear, source, *weights, shape=torch.Size([*source.columns.shape[:-1], len(weight)])
        )

    def embedding(self, input: Any, weight: Any, **options: Any) -> Value:
        if any(
            option is not None and option is not False
            for key, option in options.items()
            if key != "norm_type"
        ):
            raise TypeError
        tape, source = self._tape, self._tape.value(input)
        table = tape.weights(weight)
        return tape.add(
            steps.Embedding, source, table, shape=torch.Size([*source.columns.shape, weight.shape[1]])
        )

    def one_hot(self, input: Any, num_classes: int) -> Value:
        return self.embedding(input, torch.eye(num_classes))

    def layer_norm(self, input: Any, normalized_shape: Any, weight: Any, bias: Any, eps: float) -> Value:
        result = self._apply(steps.Normalisation, input, math.prod(normalized_shape), eps)
        result = result if weight is None else self.mul(result, weight)
        return result if bias is None else self.add(result, bias)

    def add(self, input: Any, other: Any) -> Value:
        return self._tape.combine(input, other, is_product=False)

    def mul(self, input: Any, other: Any) -> Value:
        return self._tape.combine(input, other, is_product=True)

    def neg(self, input: Any) -> Any:
        return self.mul(input, -1) if _varies(self._tape, input) else -input

    def sub(self, input: Any, other: Any) -> Value:
        return self.add(input, self.neg(other))

    def div(self, input: Any, other: Any) -> Value:
        return self.mul(input, self.pow(other, -1) if _varies(self._tape, other) else 1 / other)

    truediv = div

    def pow(self, input: Any, exponent: float) -> Value:
        return self._apply(activations.Power, input, exponent)

    def clamp(self, input: Any, min: Any = None, max: Any = None) -> Value:
        bounds = -math.inf if min is None else min, math.inf if max is None else max
        return self._apply(activations.Clamp, input, *bounds)

    clip = clamp

    def hardtanh(self, input: Any, min_val: float = -1, max_val: float = 1, inplace: bool = False) -> Value:
        return self._apply(activations.HardTanh, input, min_val, max_val)

    def leaky_relu(self, input: Any, negative_slope: float = 0.01, inplace: bool = False) -> Value:
        return self._apply(activations.Leaky, input, negative_slope)

    def elu(self, input: Any, alpha: float = 1, inplace: bool = False) -> Value:
        return self._apply(activations.Elu, input, alpha, 1)

    def gelu(self, input: Any, approximate: str = "none") -> Value:
        return self._apply(activations.Gelu if approximate == "none" else activations.TanhGelu, input)

    def softplus(self, input: Any, beta: float = 1, threshold: float = 20) -> Value:
        return self._apply(activations.Softplus, input, beta, threshold)

    def mish(self, input: Any, inplace: bool = False) -> Value:
        return self.mul(input, self._apply(activations.Tanh, self.softplus(input)))

    def dropout(self, input: Any, p: float, training: bool, inplace: bool = False) -> Value:
        if training and p:
            raise TypeError
        return self._tape.value(input)


def _varies(tape: Tape, item: Any) -> bool:
    """With the observation or with the parameters."""
    if isinstance(item, list | tuple) and not isinstance(item, Value):
        return any(_varies(tape, part) for part in item)
    return isinstance(item, Value) or tape.is_trained(item)


def _versions_of(result: Any) -> list[int]:
    """Torch counts the changes in place to a tensor, and to all its views."""
    parts = result if isinstance(result, list | tuple) else [result]
    return [part._version for part in parts if isinstance(part, Tensor)]


class _Tracer(fx.Tracer):
    def is_leaf_module(self, m: nn.Module, module_qualified_name: str) -> bool:
        """Layers are followed down to their functions. One that checks its input's shape cannot be."""
        return isinstance(m, nn.modules.batchnorm._NormBase | nn.RNNBase | nn.MultiheadAttention)


class _Reader(fx.Interpreter):
    """Runs the graph on an example. Beside each result it keeps a `Value`, unless the result is constant."""

    def __init__(self, root: nn.Module, tape: Tape) -> None:
        super().__init__(root, garbage_collect_values=False, graph=_Tracer().trace(root))
        self.extra_traceback = False
        self._tape, self._operations, self.values = tape, _Operations(tape), dict[fx.Node, Any]()
        self._versions: dict[fx.Node, list[int]] = {}

    def run_node(self, n: fx.Node) -> Any:
        if any(_versions_of(self.env[source]) != self._versions[source] for source in n.all_input_nodes):
            raise Untraceable("reads a tensor again after changing it in place")
        real = super().run_node(n)
        self._versions[n] = _versions_of(real)
        arguments, options = (fx.node.map_arg(part, self.values.__getitem__) for part in (n.args, n.kwargs))
        name = str(getattr(n.target, "__name__", n.target))
        if n.op == "placeholder":
            self.first, self.values[n] = self._tape.new(real.shape, is_batch=True, learns=False)
        elif n.op == "output":
            self.last = self._tape.buffer(self._tape.value(self.values[n.all_input_nodes[0]]))
        elif not any(_varies(self._tape, self.values[source]) for source in n.all_input_nodes) or (
            name in DESCRIBING and not isinstance(real, Tensor)
        ):
            self.values[n] = real
        else:
            try:
                self.values[n] = self._translated(n, name.removesuffix("_"), arguments, options, real)
            except (TypeError, KeyError) as error:
                part = type(self.fetch_attr(name)).__name__ if n.op == "call_module" else name
                part = f".{n.args[1]}" if name == "getattr" else part
                raise Untraceable(
                    f"uses {part}" + " with such arguments" * (type(error) is TypeError)
                ) from None
        return real

    def _translated(self, node: fx.Node, name: str, arguments: Any, options: Any, real: Any) -> Any:
        tape = self._tape
        if name in FIXED:
            kind, *settings = FIXED[name]
            return tape.add(kind, tape.value(arguments[0]), *settings)
        if name in CONVERTING:
            source = arguments[0]
            if not _varies(tape, source):
                return real
            if real.dtype in (torch.int32, torch.int64):
                return tape.add(activations.Truncation, tape.value(source))
            if real.dtype not in (torch.float32, torch.float64):
                raise TypeError
            return source
        if name in REARRANGING:
            return self._rearranged(node, arguments, options)
        return vars(_Operations)[name](self._operations, *arguments, **options)

    def _rearranged(self, node: fx.Node, arguments: Any, options: Any) -> Any:
        source, *rest = arguments
        if _varies(self._tape, [*rest, *options.values()]):
            raise TypeError
        is_several = isinstance(source, list | tuple) and not isinstance(source, Value)
        if is_several and node.target is operator.getitem:
            return source[rest[0]]
        parts = [*map(self._tape.value, source if is_several else [source])]
        columns = [part.columns.contiguous() for part in parts]
        found = getattr(self, node.op)(node.target, (columns if is_several else columns[0], *rest), options)
        is_batch = any(part.is_batch for part in parts)
        if isinstance(found, Tensor):
            return Value(found, is_batch or found.shape[:1] == (EXAMPLES,) != columns[0].shape[:1])
        return [Value(part, is_batch) for part in found]


@torch.no_grad()
def traced_block(policy: Policy, parameters: Array, rows: int) -> steps.TracedBlock:
    """Tracing may leave marks on the policy, so give a copy."""
    tape = Tape([*trainable(policy).values()], parameters, rows)
    reader = _Reader(nn.Sequential(policy), tape)
    reader.run(policy.tensor(torch.zeros(EXAMPLES, policy.spaces.observation_size)))
    return steps.TracedBlock(reader.first, tape.steps, reader.last, tape.gradients())
