"""Lost sales against the optimal and best base-stock costs of Zipkin (2008)."""

import pytest
from pgtrain.envs.lost_sales import LostSales

from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.evaluation.rule_tuning import best_of_its_family as tuned


@pytest.mark.parametrize(
    ("demand", "penalty", "lead_time", "optimum", "digits", "base_stock"),
    [
        ("poisson", 4, 1, 4.04, 2, 4.16),
        ("poisson", 4, 2, 4.3953, 4, 4.64),
        ("poisson", 4, 3, 4.60, 2, 4.98),
        ("poisson", 19, 2, 7.6644, 4, 7.84),
        ("geometric", 4, 2, 10.2402, 4, 10.70),
    ],
)
def test_published_costs(demand, penalty, lead_time, optimum, digits, base_stock):
    env = LostSales(lead_time, penalty, demand=demand)
    evaluator = Evaluator(env)
    assert -evaluator.optimum() == pytest.approx(optimum, abs=10**-digits)
    assert -evaluator.score(tuned(evaluator.mdp, env.baselines()["base_stock"])).value == pytest.approx(
        base_stock, abs=0.01
    )


@pytest.mark.slow
def test_the_heuristics_at_a_long_lead_time():
    env = LostSales(lead_time=10)
    evaluator = Evaluator(env, steps=2e6, max_states=0)
    for name, published in (("base_stock", 5.86), ("capped_base_stock", 5.27)):
        found = evaluator.score(tuned(evaluator.mdp, env.baselines()[name]))
        assert -found.value == pytest.approx(published, abs=0.005 + 1.7 * found.ci95)
