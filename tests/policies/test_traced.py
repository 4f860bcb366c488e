"""A user's module, traced into a twin."""

import logging

import numpy as np
import pytest
import torch
from pgtrain.envs.admission import Admission
from torch import nn
from torch.nn import functional

import pgtrain
from pgtrain.compiler.kernels import bind
from pgtrain.policies.compiling import batched_form_of, flat_parameters, why_policy_cannot_compile
from pgtrain.policies.policy import flat_gradient
from pgtrain.policies.wrapping import as_policy, wrapped
from pgtrain.spaces import Spaces

SPACES = Spaces(observation_size=3, choices=2, heads=2)
ACTIVATIONS = [
    *(nn.ReLU(inplace=True), nn.ReLU6(), nn.LeakyReLU(0.2), nn.Tanh(), nn.Sigmoid(), nn.SiLU(), nn.ELU(0.7)),
    *(nn.SELU(), nn.GELU(), nn.GELU("tanh"), nn.Softplus(2, 1), nn.Mish(), nn.Hardtanh(-0.3, 0.4)),
]


class Given(nn.Module):
    """A module from its parts, and a function of itself and the observations."""

    def __init__(self, function, **parts):
        super().__init__()
        self.function = function
        for name, part in parts.items():
            self.register_buffer(name, part) if type(part) is torch.Tensor else setattr(self, name, part)

    def forward(self, observations):
        return self.function(self, observations)


def everything(m, x):
    day, rest = m.days(x[:, 0].long()), (x[..., 1:].float() - m.mean) / m.deviation
    hidden = m.first(
        torch.cat([day, rest, functional.one_hot(x[:, 2].to(torch.int64), 6), x.log1p()], dim=-1)
    )
    hidden = hidden + m.second(m.drop(m.norm(hidden)).tanh())
    value, gate = m.pairs(hidden.view(x.size(0), 2, -1)).flatten(1).chunk(2, dim=1)
    return (1 - value * torch.sigmoid(gate) / m.temperature.exp()).reshape(-1, 2, 2)


def elaborate():
    layers = {"first": nn.Linear(15, 38), "second": nn.Linear(38, 38, bias=False), "pairs": nn.Linear(19, 4)}
    layers["first"].bias.requires_grad_(False)
    constants = {"mean": torch.tensor([1.0, 2.0]), "deviation": torch.tensor(3.0)}
    others = {"days": nn.Embedding(6, 4), "norm": nn.LayerNorm(38), "drop": nn.Dropout(0.5)}
    return Given(everything, temperature=nn.Parameter(torch.tensor(0.3)), **layers, **constants, **others)


def each_activation(m, x):
    return m.last(torch.cat([activation(3 * m.first(x)) for activation in m.activations], 1))


def with_each_activation():
    last = nn.Linear(2 * len(ACTIVATIONS), 4)
    return Given(each_activation, first=nn.Linear(3, 2), activations=nn.ModuleList(ACTIVATIONS), last=last)


class Pass:
    def __init__(self, observations, weights, parameters):
        self.observations, self.weights = observations, weights
        self.logits, self.gradient = np.zeros_like(weights), np.zeros_like(parameters)


def there_and_back(block, work):
    block.prepare()
    for row in range(len(work.observations)):
        block.put(row, work.observations[row])
    block.forward(len(work.observations))
    for row in range(len(work.observations)):
        block.get(row, work.logits[row])
        block.set_logit_gradient(row, work.weights[row])
    block.backward(len(work.observations), work.gradient)


@pytest.mark.parametrize(
    ("make", "rows", "compiled"),
    [
        (elaborate, 16, True),
        (elaborate, 1, False),
        (with_each_activation, 1, False),
        (with_each_activation, 1, True),
    ],
)
def test_a_twin_gives_autograds_logits_and_gradient(make, rows, compiled):
    policy, rng = as_policy(make().double(), SPACES), np.random.default_rng(0)
    assert why_policy_cannot_compile(policy) is None
    parameters = flat_parameters(policy)
    count = min(rows, 11)
    work = Pass(rng.integers(6, size=(count, 3)) * 1.0, rng.normal(size=(count, 2, 2)), parameters)
    block = batched_form_of(policy, parameters, rows)
    parameters += rng.normal(0, 0.1, len(parameters))
    nn.utils.vector_to_parameters(
        torch.tensor(parameters), pgtrain.policies.policy.trainable(policy).values()
    )
    for _ in range(2):
        bind(there_and_back, block, work, compiled=compiled)()
    logits = policy(policy.tensor(work.observations)).reshape(count, 2, 2)
    assert work.logits == pytest.approx(logits.detach().numpy(), abs=1e-6)
    wanted = flat_gradient((logits * policy.tensor(work.weights)).sum(), policy)
    assert work.gradient == pytest.approx(2 * wanted, abs=1e-6)


def hooked():
    layer = nn.Linear(3, 4)
    layer.register_forward_hook(lambda module, inputs, output: 2 * output)
    return layer


def capped_in_place(m, x):
    """No example is large enough to reach the cap."""
    copy = x * 1.0
    copy[:, 0].clamp_(max=1000)
    return m.layer(copy)


def changed_in_place(m, x):
    before = m.layer(x)
    return before.relu_() + before


def only(function):
    return lambda: Given(function, layer=nn.Linear(3, 4))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (only(lambda m, x: m.layer(x).cumsum(1)), "uses cumsum"),
        (only(lambda m, x: m.layer(x) if x.sum() > 0 else m.layer(-x)), "cannot be traced"),
        (only(lambda m, x: torch.add(m.layer(x), 1, alpha=2)), "uses add with such arguments"),
        (only(lambda m, x: m.layer(x).flip(0)), "uses flip"),
        (only(lambda m, x: m.layer(x[[0]].expand(x.shape))), "gives other figures"),
        (only(changed_in_place), "changing it in place"),
        (only(capped_in_place), "changing it in place"),
        (only(lambda m, x: x @ m.layer.weight.T), "uses .T"),
        (lambda: nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4)), "uses BatchNorm1d"),
        (lambda: nn.Linear(3, 4).half(), "float32"),
        (hooked, "has hooks"),
    ],
)
def test_anything_else_is_named(make, reason):
    assert reason in why_policy_cannot_compile(wrapped(make(), SPACES).eval())


@pytest.mark.parametrize("function", [torch.abs, functional.relu6, torch.relu, lambda w: w.clamp(min=0)])
def test_a_parameter_at_a_kink_has_autograds_slope(function):
    policy = wrapped(Given(lambda m, x: x[:, :1] * function(m.w), w=nn.Parameter(torch.zeros(4))), SPACES)
    parameters = flat_parameters(policy)
    work = Pass(np.ones((1, 3)), np.ones((1, 2, 2)), parameters)
    there_and_back(batched_form_of(policy, parameters, 1), work)
    assert work.gradient.tolist() == flat_gradient(policy(torch.ones(1, 3)).sum(), policy).tolist()


def test_a_value_that_an_embedding_lacks_is_refused():
    policy = wrapped(Given(lambda m, x: m.rows(x[:, 0].long()), rows=nn.Embedding(6, 4)), SPACES)
    parameters = flat_parameters(policy)
    work = Pass(np.array([[6.0, 0, 0]]), np.zeros((1, 2, 2)), parameters)
    with pytest.raises(pgtrain.InputError, match="embedding lacks"):
        bind(there_and_back, batched_form_of(policy, parameters, 1), work)()


def test_training_says_why_a_module_stays_on_autograd(caplog):
    module = Given(lambda m, x: m.layer(x).cumsum(1), layer=nn.Linear(6, 2))
    with caplog.at_level(logging.INFO, "pgtrain"):
        result = pgtrain.train(Admission(), module, pgtrain.estimators.Discounted(), steps=1000)
    assert result.summary["engine"] == "autograd"
    assert "as the policy Given uses cumsum" in caplog.text
