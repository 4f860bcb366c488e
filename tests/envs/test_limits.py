import numpy as np
import pytest
from helpers import summary_of
from pgtrain.envs.admission import Admission
from pgtrain.envs.lost_sales import LostSales
from pgtrain.envs.queueing import Queueing
from pgtrain.envs.reentrant import Reentrant
from pgtrain.models.mlp import MLP
from pgtrain.models.service_rate import ServiceRate

from pgtrain import InputError
from pgtrain.compiler import kernels
from pgtrain.estimators import PPO

REFUSED = {
    "env.capacity": lambda: Admission(capacity=10**9),
    "env.lead_time": lambda: LostSales(lead_time=1001),
    "env.stations": lambda: Reentrant(stations=101),
    "policy.hidden": lambda: MLP(Admission().spaces, hidden=[8192] * 6),
    "policy.capacity": lambda: ServiceRate(capacity=2000),
    "algo.paths": lambda: PPO(paths=10**9),
    "algo.epochs": lambda: PPO(epochs=10**9),
}


@pytest.mark.parametrize("key", REFUSED)
def test_a_size_past_its_limit_names_its_key(key):
    with pytest.raises(InputError, match=f"^{key}"):
        REFUSED[key]()


def test_the_largest_models_are_made():
    assert Admission(capacity=10**6).reservation_levels() == (999_999,) * 3
    assert Admission(capacity=10**9, bandwidth=[10**8] * 3).capacity == 10**9
    assert LostSales(lead_time=1000).cut_off(2_000_000) is None
    assert Reentrant(stations=100).baselines()["max_weight"].slopes.shape == (100, 4, 2)


def test_a_users_limit_is_marked():
    states, actions = np.array([[3, 0], [2, 2], [1, 1]]), np.array([[0], [1], [2]])
    for model, rows in [
        (Queueing(max_jobs=4), [False, True, False]),
        (Queueing(max_queue=3), [True, False, False]),
        (LostSales(max_position=4), [False, True, True]),
    ]:
        assert model.has_own_limit
        assert model.at_cut(states, actions).tolist() == rows
    for model in Queueing(), LostSales():
        assert not model.has_own_limit
        assert not model.cut_off(10**6).has_own_limit


def test_with_the_jit_off_a_loop_is_plain_python(monkeypatch):
    monkeypatch.setattr(kernels, "JIT_IS_OFF", True)
    assert kernels.bind(lambda items, index: items[index], ["a", None])(0) == "a"


def test_solve_reports_the_mass_at_a_users_limit(cli):
    rates = "env.arrival_rate=[0.45,0.225]", "env.service_rate=[[1,0.5]]", "env.holding_cost=[1,3]"
    printed = cli("solve", "env=queueing", *rates, "env.max_jobs=20", "out=run").out
    assert summary_of("run")["optimum"] == pytest.approx(-8.458, abs=1e-3)
    assert summary_of("run")["mass_at_cut"] == pytest.approx(0.027, abs=1e-3)
    assert "not the optimum without it" in printed
