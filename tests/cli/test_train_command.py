"""`pgtrain train`, as a user meets it."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import QUICK, ROOT, compose, rows_of, summary_of
from pgtrain.envs.admission import Admission
from pgtrain.models.threshold import Threshold

import pgtrain
from pgtrain.cli import config
from pgtrain.cli.build import build
from pgtrain.cli.build_policy import fresh_parts
from pgtrain.cli.main import main
from pgtrain.simulators.mdp import describe


def test_the_default_run():
    done = subprocess.run([sys.executable, ROOT / "train.py"], capture_output=True, text=True, check=True)
    (folder,) = Path("runs").iterdir()
    files = {"config.yaml", "metrics.csv", "curve.png", "last.ckpt", "best.ckpt", "summary.json", "wandb"}
    assert {file.name for file in folder.glob("[!.]*")} == files
    summary, rows = summary_of(folder), rows_of(folder)
    assert 8.632 <= summary["objective"] == rows[-1]["objective"] < summary["optimum"]
    assert (summary["exact"], summary["engine"], summary["steps"]) == (True, "compiled", rows[-1]["steps"])
    labels = [line.split("  ")[0] for line in done.stdout.splitlines()]
    assert labels[:5] == ["recommended", "network", "sampled", "optimum", "gap"]
    assert {"accept all", "objective", "algorithm", "policy", "steps", "files"} < set(labels)
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["training", "W&B"]


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("step=100", "Unknown key step: did you mean steps?"),
        ("env.capcity=3", "Unknown key env.capcity: did you mean capacity?"),
        ("algo.discont=0.9", "did you mean discount?"),
        ("policy.hidden=[3]", "Unknown key policy.hidden"),
        ("trainer.max_step=3", "did you mean max_steps?"),
        ("evaluation.step=3", "did you mean steps?"),
        ("logger.projet=x", "did you mean project?"),
        ("algo=onlin", "Unknown algo onlin: did you mean online?"),
        ("env.arrival_rate=[1,-2,3]", "env.arrival_rate[1] is -2"),
        ("env.departure_rate=[1,0,1]", "env.departure_rate[1] is 0"),
        ("env.reward=[1,2]", "env.reward has 2"),
        ("env.reward=[1,nan,2]", "env.reward[1] is nan"),
        ("env.reward=3", "give a list"),
        ("env.reward=[1,2", "close each bracket"),
        ("env.bandwidth=[1,1,11]", "at most 10"),
        ("algo.discount=1.5", "algo.discount is 1.5"),
        ("algo.optimizer=adan", "did you mean adam?"),
        ("policy.floor=0.5", "below 0.5"),
        ("policy.init=[1,2]", "give 3, one a class"),
        ("steps=1.5", "steps is 1.5"),
        ("seed=-1", "seed is -1"),
        ("engine=fast", "choose from auto, autograd, compiled"),
        ("trainer.accelerator=abacus", "Lightning refused"),
        ("steps", "key=value"),
        ("~stops", "did you mean steps"),
        ("policy=null", "cannot be null"),
        ("env._target_=os", "is no class"),
        ("trainer.min_steps=20", "cannot be set"),
        ("trainer.max_time=5", "Lightning refused"),
        ("algo.eta=5", "add algo.adaptive=false"),
        ("algo.optimizer_options.weight_decay=0.1", "choose one with algo.optimizer"),
        ("logger.project=a/b", "logger.project is not one that W&B allows"),
        ("algo=reinforce", "needs episodes"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(refusal, override, words):
    assert words in refusal("train", override)
    assert not list(Path().iterdir())


def test_an_earlier_run_is_never_overwritten(cli, refusal):
    cli("train", *QUICK, "out=run")
    before = {file: file.read_bytes() for file in Path("run").iterdir()}
    assert "already holds" in refusal("train", *QUICK, "out=run")
    assert "already holds" in refusal("evaluate", "checkpoint=run", "out=run")
    assert {file: file.read_bytes() for file in Path("run").iterdir()} == before


def test_an_unwritable_out(refusal):
    Path("file").touch()
    assert "Cannot write to out=file/run" in refusal("train", "out=file/run")


@pytest.mark.parametrize("name", ["é, a=b [1] #2", "it's ~ \\", "2024"])
def test_ordinary_paths_need_no_quoting(cli, name):
    cli("train", *QUICK, f"out={name}")
    assert "objective" in cli("evaluate", f"checkpoint={name}/last.ckpt").out


def test_divergence_keeps_the_last_good_checkpoint(capsys):
    wild = ["algo.adaptive=false", "algo.step_size=1e3", "algo.eta=10"]
    assert main(["train", *QUICK, *wild, "out=run"]) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert "diverged" in message
    assert "lower algo.step_size" in message
    assert pgtrain.load_policy("run").thresholds.tolist() == [8, 8, 8]
    assert not Path("run/summary.json").exists()


def test_a_reward_that_is_not_finite_is_blamed():
    env = Admission()
    env.reward = [1.0, 2.0, float("nan")]
    policy = Threshold(env.spaces)
    with pytest.raises(pgtrain.InputError, match="reward that is not finite"):
        pgtrain.train(env, policy, steps=1e4, evaluation={"max_states": 0})
    assert policy.thresholds.isfinite().all()


def test_trainer_keys_reach_lightning(cli):
    cli("train", "logger=csv", "steps=1e12", "trainer.max_steps=2", "out=run")
    assert 0 < summary_of("run")["steps"] == rows_of("run")[-1]["steps"] < 1e9


def test_the_command_and_the_library_agree_and_take_exactly_the_steps_asked(cli):
    cli("train", "logger=csv", "steps=123457", "seed=3", "log_points=2", "out=run")
    env = Admission()
    result = pgtrain.train(env, Threshold(env.spaces), steps=123457, seed=3, log_points=7)
    assert result.summary["objective"] == summary_of("run")["objective"]
    assert result.summary["steps"] == yaml.safe_load(Path("run/config.yaml").read_text())["steps"] == 123457


@pytest.mark.parametrize("name", sorted({*config.options("algo")} - {"custom"}))
def test_each_algo_config_lists_the_defaults_of_its_class(name):
    section = compose("train", [f"algo={name}"])["algo"]
    algo = build("algo", section)
    assert algo == type(algo)()
    assert set(section) - {"_target_"} == {field.name for field in dataclasses.fields(algo)}


@pytest.mark.parametrize(
    "name", [name for name in config.options("experiment") if not name.startswith("plan_")]
)
def test_each_preset_builds_and_fits(name):
    composed = compose("train", [f"experiment={name}"])
    env, policy = fresh_parts(composed)
    build("algo", composed["algo"]).validate(describe(env))
    assert policy.spaces == env.spaces


def test_help_lists_the_choices_and_keys(cli):
    assert "evaluate" in cli("--help").out
    printed = cli("train", "algo=truncated", "--help").out
    assert "regenerative" in printed
    assert "estimators.Truncated" in printed
