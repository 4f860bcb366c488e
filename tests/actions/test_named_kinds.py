"""Each named kind's probabilities and gradients are right, and its actions are feasible."""

import itertools

import numpy as np
import pytest
import torch
from helpers import errors_from
from hypothesis import given, settings
from hypothesis import strategies as st
from named_models import model_with

from pgtrain.actions import Amount, Choice, Pick, Split
from pgtrain.actions.heads import kind_of
from pgtrain.policies.policy import torch_uniforms
from pgtrain.simulators.limits import NamedLimits

ROWS = 40_000
SEEN = {"total": 5.0, "level": np.array([0.0, 2.0, 7.0])}


class Head:
    """The distribution that these outputs describe, for three entities."""

    def __init__(self, actions, outputs, mask=None):
        self.spaces = model_with(start=SEEN, entities=("level",), actions=actions).spaces
        self.kind, self.outputs = kind_of(self.spaces).double(), torch.tensor(outputs, dtype=torch.float64)
        self.seen = torch.from_numpy(self.spaces.parts.join("seen", SEEN))
        self.mask = torch.from_numpy(self.spaces.mask_from("mask", mask or {}))

    def distribution(self, rows, outputs=None):
        outputs = self.outputs.expand(rows, -1, -1) if outputs is None else outputs
        return self.kind.distribution(
            self.kind(outputs, self.seen.expand(rows, -1)), self.mask.expand(rows, -1, -1)
        )

    def fitted(self, draws):
        return self.kind.fit(draws, self.seen.expand(len(draws), -1), self.mask.expand(len(draws), -1, -1))

    def estimates(self, reward, by_head=False):
        """For each of many draws: the reward times the score, in the outputs."""
        outputs = self.outputs.repeat(ROWS, 1, 1).requires_grad_()
        distribution = self.distribution(ROWS, outputs)
        draws = distribution.sample(torch_uniforms(outputs)).detach()
        log_probs = distribution.head_log_probs(draws).sum(-1) if by_head else distribution.log_prob(draws)
        return torch.autograd.grad((reward(self.fitted(draws)) * log_probs).sum(), outputs)[0].flatten(1)

    def exact_gradient(self, mean_reward):
        return torch.func.grad(mean_reward)(self.outputs).flatten().numpy()


def orders_of(chances, k):
    """The chance of each order in which k can be drawn without replacement."""
    for order in itertools.permutations(range(len(chances)), k):
        taken = chances[list(order)]
        yield order, (taken / (1 - taken.cumsum(0) + taken)).prod()


@torch.no_grad()
def test_the_orders_of_a_pick_have_their_chances_and_sum_to_one():
    head = Head({"x": Pick(2)}, [[0.3, 0], [-0.2, 0], [0.1, 0]])
    orders, chances = zip(*orders_of((3 * head.outputs[:, 0]).softmax(0), 2), strict=True)
    chances = [*map(float, chances)]
    scores = torch.zeros(6, 3, dtype=torch.float64).scatter(
        1, torch.tensor(orders), torch.tensor([[2.0, 1]] * 6).double()
    )
    assert head.distribution(6).log_prob(scores).exp().tolist() == pytest.approx(chances)
    assert sum(chances) == pytest.approx(1)
    drawn = head.distribution(ROWS).sample(torch_uniforms(torch.zeros(ROWS))).topk(2).indices
    counts = (drawn[:, None] == torch.tensor(orders)).all(-1).double()
    assert errors_from(counts, chances) < 4 < errors_from(counts, 1 / 6)


@pytest.mark.parametrize("by_head", [False, True])
@pytest.mark.parametrize(("k", "allowed"), [(1, [1, 1, 1]), (2, [1, 1, 1]), (1, [1, 0, 1])])
def test_the_score_of_a_pick_gives_the_exact_gradient(k, allowed, by_head):
    head = Head({"x": Pick(k)}, [[0.3, 0], [-0.2, 0], [0.1, 0]], {"x": allowed})
    worth, kept = torch.tensor([1.0, 4.0, -2.0], dtype=torch.float64), np.flatnonzero(allowed)

    def mean_reward(outputs):
        orders = orders_of((3 * outputs[kept, 0]).softmax(0), k)
        return sum(chance * worth[kept[list(order)]].sum() ** 2 for order, chance in orders)

    estimates, exact = head.estimates(lambda x: (x @ worth) ** 2, by_head), head.exact_gradient(mean_reward)
    assert errors_from(estimates, exact) < 4 < errors_from(estimates, 1.3 * exact)


def test_a_gated_choice_sums_to_one_and_its_score_gives_the_exact_gradient():
    outputs = np.random.default_rng(0).normal(size=(4, 3))
    head = Head({"go": Choice(2), "x": Choice(3, each=True, when="go")}, outputs)
    every = torch.tensor([(0, 0, 0, 0), *itertools.product([1], *[range(3)] * 3)], dtype=torch.float64)
    assert head.distribution(len(every)).log_prob(every).exp().sum().item() == pytest.approx(1)

    def mean_reward(outputs):
        return outputs[0, :2].softmax(0)[1] * (
            (outputs[1:].softmax(1) @ torch.arange(3.0).double()).prod() - 2
        )

    estimates, exact = (
        head.estimates(lambda x: x[:, 1:].prod(1) - 2 * x[:, 0]),
        head.exact_gradient(mean_reward),
    )
    assert errors_from(estimates, exact) < 4 < errors_from(estimates, 1.3 * exact)


@pytest.mark.parametrize("action", [Amount(0, "total", whole=True, each=True, up_to="level"), Split("total")])
@torch.no_grad()
def test_the_density_of_a_real_draw_integrates_to_one(action):
    head, grid = (
        Head({"x": action}, [[0.3], [-0.2], [0.9]]),
        torch.linspace(-25, 25, 5001, dtype=torch.float64),
    )
    densities = head.distribution(len(grid)).head_log_probs(grid[:, None].expand(-1, 3)).exp()
    assert torch.trapezoid(densities, grid, dim=0).tolist() == pytest.approx([1, 1, 1])


def test_the_score_of_a_level_gives_the_exact_gradient():
    head = Head({"x": Amount(0, "total", whole=True, each=True, up_to="level")}, [[0.3], [-0.2], [0.9]])

    def mean_reward(outputs):
        """Levels are normal around 2.5 (1 + output). An order passes j if its level passes held + j + ½."""
        level, held = torch.distributions.Normal(2.5 * (1 + outputs[:, 0]), 1.5, False), SEEN["level"]
        return sum(
            1 - level.cdf(torch.tensor(held[i] + j + 0.5))[i]
            for i in range(3)
            for j in range(5 - int(held[i]))
        )

    estimates, exact = head.estimates(lambda x: x.sum(1) - 3), head.exact_gradient(mean_reward)
    assert errors_from(estimates, exact) < 4 < errors_from(estimates, 1.3 * exact)


def test_the_score_of_a_split_gives_the_gradient_of_its_integral():
    head = Head({"x": Split("total")}, [[0.3], [-0.2], [0.9]])
    nodes = torch.cartesian_prod(*[torch.linspace(-5, 5, 60, dtype=torch.float64)] * 3)
    weights = (-(nodes**2).sum(1) / 2).softmax(0)

    def mean_reward(outputs):
        requests = (1 + outputs[:, 0] + 0.3 * nodes).relu() + 1e-12
        return weights @ (5 * requests[:, 0] / requests.sum(1)) ** 2

    estimates, exact = head.estimates(lambda x: x[:, 0] ** 2 - 3), head.exact_gradient(mean_reward)
    assert errors_from(estimates, exact) < 4 < errors_from(estimates, 1.3 * exact)


ACTIONS = {
    "go": Choice(3),
    "pick": Pick(2),
    "gated_pick": Pick(1, when="go"),
    "kind": Choice(4, each=True, when="go"),
    "order": Amount(1, "total", whole=True, each=True, when="kind"),
    "top_up": Amount(-1.0, 6.5, each=True, up_to="level"),
    "all": Split("total"),
    "some": Split("total", keep=True),
    "all_whole": Split("total", whole=True),
    "some_whole": Split("total", whole=True, keep=True),
}
NUMBERS = st.one_of(st.floats(-20, 20), st.sampled_from([0.0, 1.0, 0.5, 1e30, np.nan, np.inf, -np.inf]))


@settings(max_examples=150)
@given(st.sampled_from([1, 2, 5]), st.sampled_from([0.0, -1.0, 0.3, 1.0, 7.0, 1000.7]), st.data())
def test_any_draw_becomes_a_feasible_action_and_compiled_code_finds_the_same(entities, total, data):
    def arrays(items, size):
        return np.array(data.draw(st.lists(items, min_size=size, max_size=size)))

    seen = {"total": total, "level": arrays(st.floats(-3, 9), entities)}
    spaces = model_with(start=seen, entities="level", actions=ACTIONS).spaces
    allowed, kinds = arrays(st.booleans(), entities), np.eye(4)[arrays(st.integers(0, 3), entities)] > 0
    mask = spaces.mask_from("mask", {"pick": allowed, "kind": kinds | [True, False, False, False]})
    draw, observation = arrays(NUMBERS, spaces.heads), spaces.parts.join("seen", seen)
    fitted = kind_of(spaces).fit(*(torch.tensor(item[None]) for item in (draw, observation, mask)))[0].numpy()
    NamedLimits(spaces).fit(observation, mask, draw)
    assert draw == pytest.approx(fitted, rel=1e-9)

    for action in (spaces.actions.split(row) for row in (fitted, draw)):
        assert (action["pick"].sum(), action["gated_pick"].sum()) == (min(2, allowed.sum()), action["go"] > 0)
        assert not action["pick"][~allowed].any()
        assert ((action["kind"] == 0) | (action["kind"] == kinds.argmax(1)) & (action["go"] > 0)).all()
        assert set(action["order"][action["kind"] > 0]) <= set(range(1, max(int(total), 1) + 1))
        assert not action["order"][action["kind"] == 0].any()
        assert ((action["top_up"] >= 0) & (action["top_up"] <= np.maximum(6.5 - seen["level"], 0))).all()
        shares, there = np.array([action[name] for name in list(ACTIONS)[-4:]]), max(total, 0)
        assert (shares >= 0).all()
        assert (shares.sum(axis=1) <= there).all()
        assert (shares[2:] % 1 == 0).all()
        assert (shares[0].sum(), shares[2].sum()) == (pytest.approx(there), int(there))


def test_whole_shares_go_by_the_largest_remainder_and_kept_ones_are_what_was_asked():
    asked = torch.tensor([[1.0, 4.2, 4.8], [0.4, 2.2, 0.9]])
    for keep, second in ((False, [1, 3, 1]), (True, [0, 2, 1])):
        head = Head({"x": Split("total", whole=True, keep=keep)}, [[0.0]] * 3)
        assert head.fitted(asked).tolist() == [[1, 2, 2], second]
