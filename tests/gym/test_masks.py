"""An environment's masks are found wherever it gives them, or else refused."""

import numpy as np
import pytest
from gymnasium import spaces, wrappers
from pgtrain.models.linear import Linear
from walks import Walk, score

import pgtrain
from pgtrain import gym


class Forbids(Walk):
    def pay(self, action):
        return 100 * (action == 1)


class ByMethod(Forbids):
    def action_masks(self):
        return [True, False, True]


class InObservation(Forbids):
    observation_space = spaces.Dict(a=Walk.observation_space, action_mask=spaces.MultiBinary(3))

    def look(self):
        return {"a": np.float32([self.age]), "action_mask": np.int8([1, 0, 1])}


@pytest.mark.parametrize("make", [ByMethod, lambda: wrappers.TimeLimit(ByMethod(), 9), InObservation])
def test_masks_by_method_or_in_the_observation(make):
    assert score(gym.make(make)) == 0


def test_a_policy_finds_the_mask_in_its_observation():
    policy = Linear(gym.make(InObservation).spaces)
    seen = [{"a": [0], "action_mask": mask} for mask in ([1, 0, 1], [0, 1, 0], [0, 0, 0])]
    assert policy.probs(seen).numpy() == pytest.approx(np.array([[0.5, 0, 0.5], [0, 1, 0], [1 / 3] * 3]))
    with pytest.raises(pgtrain.InputError, match="trained with masks"):
        Linear(gym.make(ByMethod).spaces).act(0.0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.FlattenObservation(InObservation()),
        lambda: wrappers.TransformAction(ByMethod(), lambda action: (action + 1) % 3, None),
    ],
)
def test_a_mask_that_cannot_be_used_is_named(make, caplog):
    assert not gym.make(make).spaces.masked
    assert "no mask is used" in caplog.text


def test_a_mask_that_comes_late_is_used():
    class Late(Walk):
        def step(self, action):
            *rest, _ = super().step(action)
            return *rest, {"action_mask": np.array([1, 0, 0], np.int8)} if self.age == 2 else {}

        def pay(self, action):
            return action * (self.age == 3)

    assert score(gym.make(Late)) == 0


def test_a_mask_that_comes_too_late_to_be_found_is_refused():
    class Later(Walk):
        def step(self, action):
            self.age += 1
            return 0, 0, self.age > 120, False, {"action_mask": [1, 0, 0]} if self.age == 110 else {}

    with pytest.raises(pgtrain.InputError, match="give it in the info of reset too"):
        score(gym.make(Later))


def test_a_mask_under_another_name_is_named(caplog):
    gym.make(type("Legal", (Walk,), {"valid_action_mask": lambda self: [1, 1, 0]}))
    assert "no mask is used, though Legal has valid_action_mask" in caplog.text
