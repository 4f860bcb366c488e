"""Each kind's samples follow its own probabilities."""

import numpy as np
import pytest
import torch
from helpers import errors_from

from pgtrain import InputError
from pgtrain.actions.choices import MaskedCategorical
from pgtrain.actions.heads import kind_of
from pgtrain.policies.policy import torch_uniforms
from pgtrain.spaces import Hints, Spaces

ROWS = 20_000


def test_choices_are_drawn_by_the_floored_softmax_and_only_where_feasible():
    logits = torch.tensor([0.0, 9.0, np.log(3), -30.0]).expand(ROWS, 4)
    masks = torch.tensor([True, False, True, True]).expand(ROWS, 1, 4)
    distribution = MaskedCategorical(logits, masks, floor=0.1)
    actions = distribution.sample(torch_uniforms(logits))
    taken, chances = (actions == torch.arange(4)).double(), np.array([0.275, 0, 0.625, 0.1])
    assert errors_from(taken, chances) < 4 < errors_from(taken, [0.25, 0, 0.75, 0])
    assert distribution.log_prob(actions).exp().numpy() == pytest.approx(chances[actions[:, 0]], rel=1e-5)
    assert distribution.mode()[0].tolist() == [2]


def test_a_choice_is_feasible_even_if_the_logits_are_nan():
    distribution = MaskedCategorical(torch.full((1, 3), torch.nan), torch.tensor([[[False, False, True]]]))
    assert distribution.sample(torch_uniforms(torch.zeros(1))).item() == distribution.mode().item() == 2


@torch.no_grad()
def test_amounts_are_normal_around_the_middle_of_their_bounds():
    kind, outputs = kind_of(Spaces(1, 1, heads=2, bounds=[[0, 10], [-np.inf, np.inf]])), torch.zeros(ROWS, 2)
    distribution = kind.distribution(kind(outputs, outputs), torch.ones(ROWS, 2, 1, dtype=torch.bool))
    actions = distribution.sample(torch_uniforms(outputs))
    assert errors_from(actions, [5, 0]) < 4 < errors_from(actions, [5.2, 0])
    squares = (actions - torch.tensor([5, 0])) ** 2
    assert errors_from(squares, [9, 0.36]) < 4 < errors_from(squares, [9, 0.4])
    entropy = np.log(2 * np.pi * np.e * 3 * 0.6)
    assert distribution.entropy()[0] == pytest.approx(entropy)
    assert errors_from(-distribution.log_prob(actions), entropy) < 4


def test_a_kind_that_is_not_defined_is_named():
    with pytest.raises(InputError, match="kind Unheard: import the module"):
        kind_of(Spaces(1, 1, bounds=[[0, 1]], hints=Hints(action_kind="Unheard")))
