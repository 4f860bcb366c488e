"""The link's exact figures. The revenues come from an evaluator written apart from this project."""

import math

import numpy as np
import pytest
from helpers import exact_value
from pgtrain.envs.admission import Admission
from pgtrain.envs.reservation import revenues
from pgtrain.models.threshold import Threshold

import pgtrain
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.objective import optimum


@pytest.mark.parametrize(
    ("thresholds", "steep", "gentle"),
    [
        ([8, 8, 8], 7.468879, 7.343336),
        ([7.5459, 11.7511, 12.8339], 8.632116, 8.572263),
        ([7.3540, 10.6850, 11.7713], 8.613675, 8.514105),
        ([7.3553, 10.6034, 11.6073], 8.609410, 8.502324),
        ([7.5523, 100, 100], 8.636668, None),
    ],
)
def test_threshold_revenues(thresholds, steep, gentle):
    env = Admission()
    assert exact_value(env, Threshold(env.spaces, 1.5, thresholds)) == pytest.approx(steep, abs=1e-6)
    if gentle:
        assert exact_value(env, Threshold(env.spaces, 1.0, thresholds)) == pytest.approx(gentle, abs=1e-6)


def test_defaults_optimum_and_baseline():
    env = Admission()
    report = pgtrain.evaluate(env, Threshold(env.spaces))
    assert report["exact"]
    assert report["objective"] == pytest.approx(7.468879, abs=1e-6)
    assert report["optimum"] == pytest.approx(8.690299, abs=1e-6)
    assert report["baselines"]["accept_all"] == pytest.approx(8.472591, abs=1e-6)


def test_link_has_286_configurations_and_rate_10_8():
    model = enumerate_model(Admission())
    assert len(np.unique(model.states[:, :3], axis=0)) == 286
    assert model.durations == pytest.approx(1 / 10.8)


def test_accepting_all_matches_the_product_form_with_mixed_bandwidths():
    env = Admission(13, [1, 2, 5], [3, 1, 0.5], [1, 0.7, 0.2], [1, 3, 9])
    load, income = np.divide(env.arrival_rate, env.departure_rate), np.multiply(env.arrival_rate, env.reward)
    calls = np.array([row for row in np.ndindex(14, 7, 3) if np.dot(row, env.bandwidth) <= 13])
    chance = np.prod(load**calls / np.vectorize(math.factorial)(calls), axis=1)
    fits = (calls @ env.bandwidth)[:, None] + env.bandwidth <= 13
    expected = chance @ fits @ income / chance.sum()
    assert exact_value(env, env.baselines()["accept_all"]) == pytest.approx(expected, rel=1e-9)
    sizes = np.array(env.bandwidth)
    assert revenues(13, sizes, load, income, (13 - sizes)[None])[0] == pytest.approx(expected, rel=1e-9)


def test_a_class_that_pays_nothing_is_shut_out_by_the_optimum():
    both = Admission(3, [1, 1], [2, 5], [1, 1], [1, 0])
    erlang_loss = (2**3 / 6) / (1 + 2 + 2**2 / 2 + 2**3 / 6)
    assert optimum(enumerate_model(both)) == pytest.approx(2 * (1 - erlang_loss))
