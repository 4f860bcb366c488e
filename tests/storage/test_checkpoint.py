"""Checkpoints are complete, atomic and safe to load."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from helpers import QUICK, ROOT, summary_of
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from pgtrain.envs.admission import Admission
from pgtrain.models.linear import Linear
from pgtrain.models.threshold import Threshold

import pgtrain
from pgtrain.estimators import Auto, Exact
from pgtrain.storage import checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture
def contents():
    return checkpoint.contents(Threshold(Admission().spaces), Admission())


@pytest.mark.parametrize("policy", ["threshold", "table", "linear", "mlp"])
def test_a_checkpoint_alone_gives_the_same_objective(cli, policy):
    cli("train", *QUICK, f"policy={policy}", "policy.floor=0.01", "env.capacity=6", "out=run")
    Path("run/last.ckpt").rename("alone.ckpt")
    cli("evaluate", "checkpoint=alone.ckpt", "out=again")
    assert summary_of("again")["objective"] == summary_of("run")["objective"]
    assert torch.load("alone.ckpt", weights_only=True)["format_version"] == 2


def test_loading_imports_no_framework(contents):
    checkpoint.write(Path("a.ckpt"), contents)
    script = (
        "import sys, pgtrain; policy = pgtrain.load_policy('a.ckpt');"
        "print(int(policy.act([0, 0, 0, 1, 0, 0], [1, 1], greedy=True)));"
        "print({'lightning', 'hydra', 'wandb', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["1", "set()"]


def test_a_module_of_ones_own_must_be_supplied(cli):
    module = torch.nn.Linear(6, 2)
    result = pgtrain.train(Admission(), module, steps=2e4, log_points=1, out="run")
    with pytest.raises(pgtrain.InputError, match="module=YourModule"):
        pgtrain.load_policy("run")
    loaded = pgtrain.load_policy("run", torch.nn.Linear(6, 2))
    assert torch.equal(loaded.probs([1] * 6, [1, 1]), result.policy.probs([1] * 6, [1, 1]))
    named = "policy._target_=torch.nn.Linear", "policy.in_features=6", "policy.out_features=2"
    cli("evaluate", "checkpoint=run", "env=admission", *named, "out=again")
    assert summary_of("again")["objective"] == result.summary["objective"]


class Blind(pgtrain.Env):
    """It earns by matching a state that it cannot see, and which then flips. Only a coin keeps earning."""

    start, choices, observation_size = (0,), 2, 1

    def observe(self, state, out):
        out[0] = 1.0

    def step(self, state, action, rng):
        if action[0] != state[0]:
            return 0.0, 1, False
        state[0] = 1 - state[0]
        return 1.0, 1, False


class Seeing(Blind):
    def observe(self, state, out):
        out[0] = state[0]


@pytest.mark.parametrize(("model", "greedy"), [(Blind, False), (Seeing, True)])
def test_the_recommended_form_goes_with_the_policy(model, greedy):
    def train(algo, *callbacks, **settings):
        return pgtrain.train(
            model(), Linear(model().spaces), algo, trainer={"callbacks": callbacks}, **settings
        )

    result = train(Exact(max_updates=3), ModelCheckpoint("kept", "one"), out="run")
    assert result.summary["recommended"] == ("greedy" if greedy else "sampled")
    for policy in (result.policy, *map(pgtrain.load_policy, ("run", "run/best.ckpt", "kept/one.ckpt"))):
        actions = policy.act(torch.ones(10_000, 1))
        assert (policy.greedy, len(actions.unique())) == (greedy, 1 if greedy else 2)

    def interrupt(_, module, *__):
        if module.learner.updates >= 2:
            signal.raise_signal(signal.SIGINT)

    for out, algo in (("named", Exact(max_updates=50)), ("race", Auto(estimators=["exact"]))):
        with pytest.raises(KeyboardInterrupt) as raised:
            train(algo, LambdaCallback(on_train_batch_end=interrupt), out=out)
        assert pgtrain.load_policy(out).greedy == raised.value.policy.greedy == greedy


def test_format_1_takes_its_form_from_its_summary():
    shutil.copytree(ROOT / "tests/storage/runs/546c628/ppo", "run")
    for form in ("sampled", "greedy"):
        Path("run/summary.json").write_text(json.dumps(summary_of("run") | {"recommended": form}))
        assert pgtrain.load_policy("run").greedy == (form == "greedy")


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


@pytest.mark.parametrize("place", ["pickle", "policy", "env", "env argument"])
def test_nothing_that_a_checkpoint_names_is_run(contents, refusal, place, monkeypatch):
    Path("planted.py").write_text("import os; os.mkdir('ran')")
    monkeypatch.syspath_prepend(".")
    if place == "pickle":
        contents["extra"] = MakesAFolder()
    elif place == "policy":
        contents["policy"]["class"] = "planted.Net"
    elif place == "env":
        contents["env"]["_target_"] = "planted.Sim"
    else:
        contents["env"]["reward"] = {"_target_": "planted.rewards"}
    torch.save(contents, "bad.ckpt")
    refusal("evaluate", "checkpoint=bad.ckpt")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "cut short"),
        (lambda data: data.replace(b"\x00\x00\x20\x40", b"\x00\x00\x21\x40"), "damaged"),
    ],
)
def test_a_damaged_file_is_named(contents, refusal, spoil, message):
    checkpoint.write(Path("a.ckpt"), contents)
    Path("a.ckpt").write_bytes(spoil(Path("a.ckpt").read_bytes()))
    assert message in refusal("evaluate", "checkpoint=a.ckpt")
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "upgrade pgtrain"), ({"policy": 3}, "not a pgtrain checkpoint")],
)
def test_other_formats_are_refused(contents, change, message):
    torch.save(contents | change, "a.ckpt")
    with pytest.raises(pgtrain.InputError, match=message):
        pgtrain.load_policy("a.ckpt")


def test_a_failed_write_leaves_the_old_file(contents, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    checkpoint.write(Path("a.ckpt"), contents)
    before = Path("a.ckpt").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pgtrain.InputError, match="No space left"):
        checkpoint.write(Path("a.ckpt"), contents | {"more": 1})
    assert Path("a.ckpt").read_bytes() == before
    assert [file.name for file in Path().iterdir()] == ["a.ckpt"]
