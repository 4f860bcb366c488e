"""Modules whose output depends on more than one observation."""

import pytest
import torch
from torch import nn

from pgtrain import InputError
from pgtrain.policies.wrapping import as_policy
from pgtrain.spaces import Spaces


class Net(nn.Module):
    """Its last layer starts at zero, which hides from its output whatever `middle` does."""

    def __init__(self, middle):
        super().__init__()
        self.first, self.last, self.middle, self.calls = nn.Linear(3, 8), nn.Linear(8, 2), middle, 0
        nn.init.zeros_(self.last.weight)

    def forward(self, observations):
        self.calls += 1
        return self.last(self.middle(self, self.first(observations)))


@pytest.mark.parametrize("spaces", [Spaces(3, 2), Spaces(3, 1, 2, bounds=[[0, 1]] * 2)])
@pytest.mark.parametrize(
    ("middle", "words"),
    [
        (lambda net, x: x * net.calls, "from call to call"),
        (lambda _, x: x - x.mean(0), "mixes the rows"),
        (lambda _, x: x.cumsum(0), "mixes the rows"),
    ],
)
def test_a_module_that_would_act_otherwise_in_use_is_refused(middle, words, spaces):
    with pytest.raises(InputError, match=words):
        as_policy(Net(middle), spaces)


def test_a_random_module_is_marked_and_named_once(caplog):
    module = Net(lambda _, x: nn.functional.dropout(x, 1e-6))
    assert [as_policy(module, Spaces(3, 2)).is_pure for _ in range(2)] == [False, False]
    assert caplog.text.count("draws random numbers") == 1


def test_layers_that_eval_switches_off_are_pure(caplog):
    module = nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.LayerNorm(8), nn.Linear(8, 2))
    before = torch.get_rng_state()
    assert as_policy(module, Spaces(3, 2)).is_pure
    assert torch.equal(before, torch.get_rng_state())
    assert not caplog.text


@pytest.mark.parametrize(("last", "hinted"), [(nn.Softmax(-1), True), (nn.LogSoftmax(-1), False)])
def test_a_final_softmax_gets_a_hint(last, hinted, caplog):
    assert as_policy(nn.Sequential(nn.Linear(3, 2), last), Spaces(3, 2)).is_pure
    assert ("remove the softmax" in caplog.text) == hinted
