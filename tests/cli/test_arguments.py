"""Flags, and settings as `wandb agent` passes them."""

import pytest
import yaml
from helpers import compose, summary_of


@pytest.mark.parametrize(
    "value",
    [True, None, [32, 32], 1e-05, -3, "two words", ["a", "b c", None], [[1.5], [False]], {"a": {"b": "c"}}],
)
def test_a_value_as_python_prints_it(value):
    config = compose("train", [f"--env.extra={value}", "--out=None", "--algo=ppo"])
    assert (config["env"]["extra"], config["out"], config["algo"]["minibatches"]) == (value, None, 4)


def test_a_run_with_dashes(cli, no_plots, tmp_path):
    keys = "--policy=mlp", "--policy.hidden=[4, 4]", "--algo.step_size=1e-05", "--algo.half_life=None"
    cli("train", *keys, "--seed=1", "--steps=0", "--logger=csv", "--out=run")
    assert summary_of("run")["settings"]["algo"]["step_size"] == 1e-5
    assert yaml.safe_load((tmp_path / "run/config.yaml").read_text())["policy"]["hidden"] == [4, 4]


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("--sed=1", "did you mean seed"),
        ("--seed 1", "key=value"),
        ("--cfg", "job or hydra or all"),
        ("--cfg jobs", "did you mean job"),
        ("--resolve", "add --cfg job"),
    ],
)
def test_mistakes(refusal, typed, said):
    assert said in refusal("train", *typed.split())
