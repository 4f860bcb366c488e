"""SOAP is Adam along a gradient's own axes."""

import numpy as np
import pytest
import torch
from helpers import QUICK, assert_same_run

from pgtrain import InputError
from pgtrain.estimators import soap
from pgtrain.estimators.state import restore, snapshot
from pgtrain.estimators.updates import Updater, UpdateRule


def error_left(optimizer):
    """Of a linear fit to inputs that are nearly alike."""
    generator = np.random.default_rng(0)
    inputs = generator.normal(size=(200, 1)) + 0.01 * generator.normal(size=(200, 6))
    module, truth = torch.nn.Linear(6, 3, bias=False).double(), generator.normal(size=(3, 6))
    module.weight.data.zero_()
    updater = Updater(UpdateRule(optimizer=optimizer, step_size=0.05, half_life=1e9, anneal=2000), module)
    for clock in range(2000):
        updater.ascend(((truth - updater.current().reshape(3, 6)) @ inputs.T @ inputs).ravel(), clock)
    return np.abs(truth.ravel() - updater.current()).max()


def test_it_fits_what_adam_cannot():
    assert error_left("soap") < 0.01 < 0.5 < error_left("adam")


def test_a_long_layer_gets_adam(monkeypatch):
    monkeypatch.setattr(soap, "LONGEST_SIDE", 2)
    weight = torch.zeros(2, 3, dtype=torch.float64)
    ours = soap.Soap([weight.shape], float)
    theirs, total = torch.optim.Adam([weight], lr=1, betas=(0.9, 0.99), maximize=True), 0
    for direction in np.random.default_rng(0).normal(size=(40, 6)):
        total, weight.grad = total + ours.scaled(direction), torch.tensor(direction).view(2, 3)
        theirs.step()
    assert total == pytest.approx(weight.flatten().numpy(), rel=1e-9)


def test_any_shape_of_parameter_resumes_exactly_and_nan_is_not_hidden():
    def fresh():
        module = torch.nn.ParameterList(torch.zeros(shape) for shape in [(), (3,), (2, 3), (2, 2, 2)])
        return Updater(UpdateRule(optimizer="soap", step_size=1, half_life=9), module)

    one, other, directions = fresh(), fresh(), np.random.default_rng(0).normal(size=(40, 18))
    for direction in directions[:5]:
        one.ascend(direction, 0)
    restore(other, snapshot(one))
    for direction in directions[5:]:
        assert (one.adam.scaled(direction) == other.adam.scaled(direction)).all()
    for _ in range(40):
        one.ascend(directions[0] * np.nan, 0)
    assert np.isnan(one.current()).all()


def test_numpy_makes_the_moves_that_compiled_code_does():
    pair = [soap.Soap([(3, 5), (4,), (6, 0)], float, compiled) for compiled in (True, False)]
    for direction in np.random.default_rng(0).normal(size=(5, 19)):
        pair[0].steps = pair[1].steps = 40  # No new axes, which rounding could turn.
        for one in pair:
            one._layers[0].set_axes(*(np.linalg.qr(np.tri(size) + 1)[0] for size in (3, 5)))
        assert pair[0].scaled(direction) == pytest.approx(pair[1].scaled(direction), rel=1e-9)
    assert pair[0]._arrays.sides == pytest.approx(pair[1]._arrays.sides, rel=1e-9)


def test_a_run_resumes_bit_for_bit(cli, no_plots):
    keys = "experiment=lost_sales", *QUICK[::2], "evaluation.steps=1e3", "evaluation.max_states=0"
    cli("train", *keys, "steps=98304", "out=whole")
    cli("train", *keys, "steps=57344", "out=parts")
    cli("train", "resume=parts", "steps=98304")
    assert_same_run("whole", "parts", rows=False)


def test_it_takes_no_options():
    with pytest.raises(InputError, match=r"takes no algo\.optimizer_options"):
        UpdateRule(optimizer="soap", optimizer_options={"eps": 1})
