import random
from dataclasses import asdict

import numpy as np
import pytest
import yaml
from pgtrain.envs.queueing import Queueing

from pgtrain import InputError
from pgtrain.cli.build import build_env
from pgtrain.cli.settings_file import NETWORK, env_file

DEMO = {"_target_": NETWORK, "arrival_rate": [0.3, 0.3], "service_rate": [[1.5, 0.75]], "routing": None}
RATES = "arrival_rate: [0.2, 0.1]\nservice_rate: [[2, 1]]\n"
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(9))


@pytest.fixture
def read(tmp_path):
    def network(text, typed=()):
        (tmp_path / "net.yaml").write_text(text, encoding="utf-8")
        return build_env(DEMO | env_file(tmp_path / "net.yaml", DEMO, typed))

    return network


@pytest.mark.parametrize(
    ("written", "value"),
    {"010": 10, "08": 8, "1/3": 1 / 3, "25%": 0.25, "$1,200.50": 1200.5, "'0,5'": 0.5, "1,000": 1000}.items(),
)
def test_numbers_are_read_as_in_a_table(read, written, value):
    assert read(f"{RATES}holding_cost:\n- {written}\n- 1").holding_cost == [pytest.approx(value), 1]


@pytest.mark.parametrize(
    "text",
    [
        "arrival_rate: [1/5, 0.1]\nservice_rate: [2, 1]",
        "steps: 5\nenv:\n  arrival_rate: [0.2, 0.1]\n  service_rate: [[2, 1]]",
        "<<: {arrival_rate: [0.2, 0.1]}\nholding_cost: &row [2, 1]\nservice_rate: [*row]",
    ],
)
def test_other_layouts(read, text):
    traffic = read(text).traffic
    assert (traffic.arrival_rate.tolist(), traffic.service_rate.tolist()) == ([0.2, 0.1], [[2, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival_rate: [0.2, 0.1]\nholding_cost: [1,2]", "has no service_rate"),
        (BOMB, "aliases"),
        ("a: " + "[" * 40, "nested"),
        (RATES + "max_jobs: 1:30", "env.max_jobs"),
        (RATES + RATES, "duplicate"),
        (RATES + "---\nmax_jobs: 3", "second document"),
        ("arrival_rate: [0,2, 0,1]\nservice_rate: [[2,5, 1,5]]", "two numbers"),
        (f"arrival_rate: [{'0.001, ' * 501}]\nservice_rate: [1]", "env.arrival_rate gives 501 classes"),
    ],
    ids=range(8),
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_missing_rate_may_be_typed(read):
    assert read("arrival_rate: [0.2, 0.1]", ["env.service_rate"]).arrival_rate == [0.2, 0.1]


def test_text_stays_text_where_a_model_takes_text(tmp_path):
    (tmp_path / "a.yaml").write_text("demand: 1/2\npenalty: 1/2")
    settings = env_file(tmp_path / "a.yaml", {"_target_": "pgtrain.envs.lost_sales.LostSales"}, ())
    assert settings == {"demand": "1/2", "penalty": 0.5}


def test_a_network_reads_back_the_same(read):
    rng = np.random.default_rng(0)
    for trial in range(30):
        classes, servers = rng.integers(1, 4, 2)
        network = Queueing(
            arrival_rate=(rng.random(classes) * 10.0 ** rng.integers(-6, 3)).tolist(),
            service_rate=(0.1 + rng.random((servers, classes))).round(3).tolist(),
            routing=(rng.random((classes, classes)) / 4).tolist(),
            max_jobs=trial + 1,
        )
        keys = {"env": asdict(network)} if trial % 2 else asdict(network)
        assert read(yaml.safe_dump(keys, default_flow_style=(True, False, None)[trial % 3])) == network


def test_any_text_gives_a_network_or_an_input_error(read):
    rng, outcomes = random.Random(0), set()
    pieces = [*"[]{},:-#&*!|>'\"%?\n\t\0 019./é", "", "&a ", "*a", "<<: ", "!!int ", ".nan", "e99", "9" * 330]
    for _ in range(1000):
        text = list(RATES + "routing:\n- [0, 0.5]\n- [0, 0]\nholding_cost: [1, 3]\nmax_queue: 4\n")
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(text))
            text[place] = rng.choice(pieces) + rng.choice(["", text[place]])
        try:
            outcomes.add(type(read("".join(text))))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {Queueing, InputError}
