"""The update rule."""

import math

import numpy as np
import pytest
import torch

from pgtrain.estimators.updates import Updater, UpdateRule


def moved(direction, clock=0, **rule):
    module = torch.nn.Linear(3, 1, bias=False)
    torch.nn.init.zeros_(module.weight)
    Updater(UpdateRule(**{"step_size": 1.0, "half_life": math.inf} | rule), module).ascend(
        np.array(direction), clock
    )
    return module.weight[0].tolist()


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [3, -4, 0]),
        ({"step_size": 2, "half_life": 10, "clock": 30}, [1.5, -2, 0]),
        ({"transform": "sign"}, [1, -1, 0]),
        ({"transform": "clip_value", "clip": 3.5}, [3, -3.5, 0]),
        ({"transform": "clip_norm", "clip": 2.5}, [1.5, -2, 0]),
        ({"transform": "clip_norm", "clip": 6}, [3, -4, 0]),
        ({"box": [-1, 2]}, [2, -1, 0]),
        ({"optimizer": "SGD", "step_size": 0.5}, [1.5, -2, 0]),
        ({"optimizer": "adam", "step_size": 0.5}, [0.5, -0.5, 0]),
        ({"optimizer": torch.optim.Adam, "optimizer_options": {"eps": 1.0}}, [0.75, -0.8, 0]),
    ],
)
def test_one_update(rule, expected):
    assert moved([3.0, -4.0, 0.0], **rule) == pytest.approx(expected)


@pytest.mark.parametrize("transform", ["none", "sign", "clip_value", "clip_norm"])
def test_no_transform_moves_on_zero_or_hides_nan(transform):
    assert moved([0.0, 0.0, 0.0], transform=transform) == [0, 0, 0]
    assert math.isnan(moved([math.nan, 0.0, 0.0], transform=transform)[0])


def test_adam_makes_the_updates_of_torchs():
    modules = [torch.nn.Linear(3, 1, bias=False).double() for _ in range(2)]
    modules[1].load_state_dict(modules[0].state_dict())
    for module, optimizer in zip(modules, ("adam", torch.optim.Adam), strict=True):
        updater = Updater(UpdateRule(optimizer=optimizer, step_size=0.1, half_life=20), module)
        for clock, direction in enumerate(np.random.default_rng(0).normal(size=(50, 3)) * [1, 1e-8, 100]):
            updater.ascend(direction, clock)
    assert modules[0].weight.tolist()[0] == pytest.approx(modules[1].weight.tolist()[0], rel=1e-9)
