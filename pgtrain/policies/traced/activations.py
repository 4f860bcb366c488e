"""Functions of one number, for a traced module's twin. `at` gives the value and the slope."""

import math

import numpy as np
import torch

from pgtrain.env import Array
from pgtrain.policies.elementary import exp
from pgtrain.policies.traced.steps import Buffer, Step


class Activation(Step):
    def __init__(self, source: Buffer, *settings: float, target: Buffer) -> None:
        (self.inputs, self.downstream), (self.outputs, self.upstream) = source.shaped(-1), target.shaped(-1)
        self.slopes, self.passes_back = np.zeros_like(self.inputs), source.learns
        self.first, self.second, *_ = *map(float, settings), 0.0, 0.0

    def at(self, x: float) -> tuple[float, float]:
        raise NotImplementedError

    def forward(self) -> None:
        for index in range(len(self.inputs)):
            self.outputs[index], self.slopes[index] = self.at(self.inputs[index])

    def backward(self, gradient: Array) -> None:
        for index in range(len(self.inputs) * self.passes_back):
            self.downstream[index] += self.upstream[index] * self.slopes[index]


class Relu(Activation):
    """The commonest needs no record of its slopes."""

    def forward(self) -> None:
        zero = np.float32(0)
        for index in range(len(self.inputs)):
            self.outputs[index] = zero if self.inputs[index] < zero else self.inputs[index]

    def backward(self, gradient: Array) -> None:
        zero = np.float32(0)
        for index in range(len(self.inputs) * self.passes_back):
            upstream = self.upstream[index]
            self.downstream[index] += upstream if self.inputs[index] > zero else zero


class Leaky(Activation):
    """With the slope `first` below zero."""

    def at(self, x: float) -> tuple[float, float]:
        slope = 1.0 if x > 0 else self.first
        return slope * x, slope


class Absolute(Activation):
    def at(self, x: float) -> tuple[float, float]:
        return abs(x), 1.0 * (x > 0) - 1.0 * (x < 0)


class Clamp(Activation):
    """Versions of torch differ on the slope at a bound, so it is asked."""

    def __init__(self, source: Buffer, *settings: float, target: Buffer) -> None:
        super().__init__(source, *settings, target=target)
        with torch.enable_grad():
            bound = torch.zeros((), requires_grad=True)
            self.slope_at_bound = float(torch.autograd.grad(bound.clamp(min=0), bound)[0])

    def at(self, x: float) -> tuple[float, float]:
        inside, at_bound = (self.first < x) & (x < self.second), (x == self.first) | (x == self.second)
        return min(max(x, self.first), self.second), inside + at_bound * self.slope_at_bound


class HardTanh(Activation):
    def at(self, x: float) -> tuple[float, float]:
        return min(max(x, self.first), self.second), 1.0 * ((self.first < x) & (x < self.second))


class Tanh(Activation):
    def at(self, x: float) -> tuple[float, float]:
        value = 1 - 2 / (1 + exp(2.0 * x))
        return value, 1 - value * value


class Sigmoid(Activation):
    def at(self, x: float) -> tuple[float, float]:
        value = 1 / (1 + exp(-1.0 * x))
        return value, value * (1 - value)


class Silu(Activation):
    def at(self, x: float) -> tuple[float, float]:
        gate = 1 / (1 + exp(-1.0 * x))
        return x * gate, gate * (1 + x * (1 - gate))


class Elu(Activation):
    """`second` · x above zero, and `first` · (eˣ − 1) below."""

    def at(self, x: float) -> tuple[float, float]:
        below = self.first * exp(1.0 * x)
        return (self.second * x, self.second) if x > 0 else (below - self.first, below)


class Gelu(Activation):
    def at(self, x: float) -> tuple[float, float]:
        gate = (1 + math.erf(x / math.sqrt(2))) / 2
        return x * gate, gate + x * exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


class TanhGelu(Activation):
    """Its gate ½ + ½ tanh u is the sigmoid of 2u, with u = √(2/π) (x + 0.044715 x³)."""

    def at(self, x: float) -> tuple[float, float]:
        scale, bend = math.sqrt(8 / math.pi), 0.044715 * x * x
        gate = 1 / (1 + exp(-scale * x * (1 + bend)))
        return x * gate, gate * (1 + x * (1 - gate) * scale * (1 + 3 * bend))


class Softplus(Activation):
    """With the sharpness `first`. It is x itself where their product passes `second`."""

    def at(self, x: float) -> tuple[float, float]:
        if self.first * x > self.second:
            return 1.0 * x, 1.0
        odds = exp(self.first * x)
        return math.log1p(odds) / self.first, odds / (1 + odds)


class Exp(Activation):
    def at(self, x: float) -> tuple[float, float]:
        value = exp(1.0 * x)
        return value, value


class Log(Activation):
    """Of x + `first`."""

    def at(self, x: float) -> tuple[float, float]:
        return np.log(x + self.first), np.reciprocal(x + self.first)


class Power(Activation):
    def at(self, x: float) -> tuple[float, float]:
        return np.power(x, self.first), self.first * np.power(x, self.first - 1)


class Truncation(Activation):
    def at(self, x: float) -> tuple[float, float]:
        return np.trunc(x), 0.0
