"""A user's plain network is compiled, and any other module trains on autograd."""

import logging

import numpy as np
import pytest
import torch
from pgtrain.envs.admission import Admission
from torch import nn
from torch.nn import functional

import pgtrain
from pgtrain.compiler.kernels import bind
from pgtrain.estimators import Discounted
from pgtrain.policies.compiling import batched_form_of, can_compile, flat_parameters
from pgtrain.policies.policy import flat_gradient
from pgtrain.policies.wrapping import as_policy, wrapped
from pgtrain.spaces import Spaces

SPACES = Spaces(observation_size=3, choices=2, heads=2)


class Given(nn.Module):
    """A module from its parts, and a function of itself and the observations."""

    def __init__(self, function, **parts):
        super().__init__()
        self.function = function
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, observations):
        return self.function(self, observations)


def sequential():
    hidden = nn.Linear(3, 19), nn.ReLU(inplace=True), nn.Dropout(0.5), nn.Linear(19, 5), nn.Tanh()
    return nn.Sequential(*hidden, nn.Linear(5, 4))


def by_functions():
    layers = {"a": nn.Linear(3, 7), "b": nn.Linear(7, 6), "c": nn.Linear(6, 4)}
    return Given(lambda m, x: torch.tanh(m.c(functional.relu(m.b(m.a(x).tanh())))), **layers)


class Pass:
    def __init__(self, observations, weights, parameters):
        self.observations, self.weights = observations, weights
        self.logits, self.gradient = np.zeros_like(weights), np.zeros_like(parameters)


def there_and_back(network, work):
    network.prepare()
    for row in range(len(work.observations)):
        network.put(row, work.observations[row])
    network.forward(len(work.observations))
    for row in range(len(work.observations)):
        network.get(row, work.logits[row])
        network.set_logit_gradient(row, work.weights[row])
    network.backward(len(work.observations), work.gradient)


@pytest.mark.parametrize(("make", "rows"), [(sequential, 16), (by_functions, 1)])
def test_the_compiled_copy_gives_autograds_logits_and_gradient(make, rows):
    policy, rng = as_policy(make().double(), SPACES), np.random.default_rng(0)
    assert can_compile(policy)
    parameters, count = flat_parameters(policy), min(rows, 11)
    work = Pass(rng.integers(6, size=(count, 3)) * 1.0, rng.normal(size=(count, 2, 2)), parameters)
    network = batched_form_of(policy, parameters, rows)
    parameters += rng.normal(0, 0.1, len(parameters))
    nn.utils.vector_to_parameters(torch.tensor(parameters), policy.parameters())
    for _ in range(2):
        bind(there_and_back, network, work)()
    logits = policy(policy.tensor(work.observations)).reshape(count, 2, 2)
    assert work.logits == pytest.approx(logits.detach().numpy(), abs=1e-9)
    wanted = flat_gradient((logits * policy.tensor(work.weights)).sum(), policy)
    assert work.gradient == pytest.approx(2 * wanted, abs=1e-9)


def hooked():
    layer = nn.Linear(3, 4)
    layer.register_forward_hook(lambda module, inputs, output: 2 * output)
    return layer


def relu(values):
    """It only has the name of torch's."""
    return 2 * values


def only(function):
    return lambda: Given(function, first=nn.Linear(3, 4), second=nn.Linear(4, 4))


@pytest.mark.parametrize(
    "make",
    [
        only(lambda m, x: m.second(m.first(x / 10))),
        only(lambda m, x: m.second(m.first(x)).clamp(max=1000)),
        only(lambda m, x: m.second(relu(m.first(x)))),
        only(lambda m, x: m.second(hidden := m.first(x)) + hidden),
        only(lambda m, x: m.second(m.second(m.first(x)))),
        only(lambda m, x: m.first(x)),
        only(lambda m, x: m.second(m.first(x)) if x.sum() > 0 else m.first(x)),
        lambda: nn.Sequential(nn.ReLU(), nn.Linear(3, 4)),
        lambda: nn.Sequential(nn.Linear(3, 4), nn.GELU()),
        lambda: nn.Linear(3, 4, bias=False),
        lambda: nn.Linear(3, 4).half(),
        lambda: nn.Sequential(nn.Linear(3, 4).requires_grad_(False), nn.Linear(4, 4)),
        hooked,
    ],
)
def test_anything_else_is_not_compiled(make):
    assert not can_compile(wrapped(make(), SPACES).eval())


def test_training_says_why_a_module_stays_on_autograd(caplog):
    module = Given(lambda m, x: m.layer(x).cumsum(1), layer=nn.Linear(6, 2))
    with caplog.at_level(logging.INFO, "pgtrain"):
        result = pgtrain.train(Admission(), module, Discounted(), steps=1000)
    assert result.summary["engine"] == "autograd"
    assert "as the policy Given is more than Linear layers in a row" in caplog.text
