"""The papers' results, and defaults that need no tuning."""

import numpy as np
import pytest
from helpers import exact_value, learn_as_configured
from pgtrain.envs.admission import Admission
from pgtrain.models.threshold import Threshold


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "target"),
    [
        (["experiment=admission_discounted"], 8.6094),
        (["experiment=admission_truncated"], 8.616),
        ([], 8.632),
    ],
)
def test_median_over_nine_seeds(overrides, target):
    assert np.median([learn_as_configured(*overrides, f"seed={seed}") for seed in range(9)]) >= target


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "best"),  # The best thresholds come from a search on exact revenue.
    [
        ({"capacity": 3}, [-20, 0.5, 30]),
        ({"bandwidth": [1, 2, 5], "reward": [1, 3, 12]}, [-20, -20, 30]),
        ({"arrival_rate": [9, 8, 7]}, [-20, 1.9, 30]),
        (
            {"capacity": 30, "bandwidth": [1, 2, 4], "arrival_rate": [12, 5, 2], "reward": [1, 3, 14]},
            [-20, 23.7, 50],
        ),
    ],
)
def test_defaults_suit_other_links(link, best):
    env = Admission(**link)
    target = exact_value(env, Threshold(env.spaces, init=best))
    assert exact_value(env, Threshold(env.spaces)) < 0.99 * target
    assert learn_as_configured(*(f"env.{key}={value}" for key, value in link.items())) > 0.995 * target


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "steps"), [("table", 2e7), ("linear", 6e6), ("mlp", 6e6)])
def test_every_family_beats_accepting_all(policy, steps):
    assert learn_as_configured(f"policy={policy}", f"steps={steps}") > 8.55
