"""The policy contract, and each family's compiled copy against autograd."""

import numpy as np
import pytest
import torch
from compiled_policies import assert_compiled_equals_autograd
from helpers import calibrated, shaken
from pgtrain.envs.admission import Admission
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.table import Table
from pgtrain.models.threshold import Threshold

from pgtrain import InputError
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.policies.compiling import can_compile
from pgtrain.policies.wrapping import as_policy
from pgtrain.spaces import Spaces

FAMILIES = {
    "threshold": Threshold,
    "table": Table,
    "linear": Linear,
    "mlp": lambda spaces, floor: MLP(spaces, [63, 5], features="counts", floor=floor),
    "ratios": lambda spaces, floor: MLP(spaces, [8], features="ratios", floor=floor, labels=[[0, 0, 3]]),
}


@pytest.mark.parametrize(("family", "floor"), [*((name, 0.1) for name in FAMILIES), ("threshold", 0.0)])
def test_compiled_equals_autograd(family, floor):
    env = Admission()
    policy = shaken(calibrated(FAMILIES[family](env.spaces, floor=floor), env), 0.1)
    assert_compiled_equals_autograd(env, policy, enumerate_model(env))


def test_a_subclass_with_its_own_forward_is_not_compiled():
    class Doubled(Linear):
        def forward(self, observations):
            return 2 * super().forward(observations)

    assert can_compile(Linear(Admission().spaces))
    assert not can_compile(Doubled(Admission().spaces))


def test_floor_is_the_least_chance_of_a_feasible_action():
    policy = Linear(Spaces(1, 4, masked=True), floor=0.05)
    policy.layers[0].data[-1] = torch.tensor([500.0, 0, 0, 900])
    assert policy.probs([[0]], [[1, 1, 1, 0]])[0].tolist() == pytest.approx([0.9, 0.05, 0.05, 0])


@pytest.mark.parametrize("convert", [lambda x: x, np.array, torch.tensor])
def test_one_observation_or_a_batch_in_any_container(convert):
    policy = Threshold(Admission().spaces)
    full, empty = [4, 3, 3, 1, 0, 0], [0, 0, 0, 0, 0, 1]
    assert policy.probs(convert([full, empty]), convert([[1, 0], [1, 1]])).shape == (2, 2)
    assert policy.act(convert([full, empty]), convert([[1, 0], [1, 1]]), greedy=True).tolist() == [0, 1]
    assert policy.act(convert(empty), convert([True, False])).tolist() == 0


def test_several_heads_and_sampling_frequencies():
    policy = shaken(Linear(Spaces(1, 3, heads=2, masked=True)), 1.0)
    mask = [[1, 1, 0], [1, 1, 1]]
    probs, actions = policy.probs([[1.0]], mask), policy.act(torch.ones(20_000, 1), mask)
    assert (probs.shape, actions.shape) == ((1, 2, 3), (20_000, 2))
    frequencies = torch.nn.functional.one_hot(actions, 3).double().mean(0)
    assert ((frequencies - probs[0]).abs() <= 4 * (probs[0] * (1 - probs[0]) / 20_000).sqrt()).all()


@pytest.mark.parametrize(
    ("obs", "mask", "message"),
    [
        ([0] * 6, None, "trained with masks"),
        ([0] * 6, [0, 0], "allows no action"),
        ([0] * 6, [1, 1, 1], "mask has shape"),
        ([0] * 5, [1, 1], "obs has shape"),
        ([np.nan] * 6, [1, 1], "NaN"),
        ("calls", [1, 1], "not an array of numbers"),
    ],
)
def test_bad_inference_input(obs, mask, message):
    with pytest.raises(InputError, match=message):
        Threshold(Admission().spaces).act(obs, mask)


def test_table_gives_unseen_observations_their_own_row():
    table = Table(Spaces(2, 2))
    table.calibrate(torch.tensor([[0.0, 0], [1, 1], [0, 1]]))
    logits = shaken(table)(torch.tensor([[0.0, 0], [0, 1], [1, 1], [1, 0], [2, 0], [-7, 99]]))
    assert torch.equal(logits, table.logits[[0, 1, 2, 3, 3, 3]])


@pytest.mark.parametrize("module", [torch.nn.Linear(5, 2), torch.nn.Linear(6, 3)])
def test_a_module_of_the_wrong_shape_is_refused(module):
    with pytest.raises(InputError, match=r"must map \(batch, 6\) observations to \(batch, 2\)"):
        as_policy(module, Admission().spaces)
