"""A run that was stopped and resumed equals one that was not."""

from pathlib import Path

import pytest
import torch
from helpers import QUICK, ROOT, assert_same_run, flat, rows_of, summary_of
from pgtrain.envs.admission import Admission
from wandb_files import records

import pgtrain
from pgtrain.estimators import Discounted
from pgtrain.storage import checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")

SMALL = ("logger=csv", "log_points=4", "evaluation.max_states=0", "evaluation.steps=32")
LINK = "env=admission policy=mlp steps=4e4"
GRID = "env=gridworld steps=4e4"
CASES = [
    *(f"{LINK} algo={name}" for name in ("regenerative", "online", "discounted", "truncated")),
    f"{LINK} algo.critic=true algo.optimizer=adam",
    f"{LINK} algo=ppo algo.paths=16 algo.warm_up=1",
    f"{GRID} algo=sf1 algo.directions=1 algo.episodes=32",
    f"{GRID} algo=sf2",
    f"{GRID} algo=reinforce",
]


def stop_and_resume(cli, settings):
    cli("train", *SMALL, *settings.split(), "out=whole")
    cli("train", *SMALL, *settings.split(), "out=parts", "trainer.max_steps=2")
    assert not summary_of("parts")["finished"]
    assert (flat(pgtrain.load_policy("parts")) != flat(pgtrain.load_policy("whole"))).any()
    cli("train", "resume=parts")


@pytest.mark.parametrize("engine", ["compiled", "autograd"])
@pytest.mark.parametrize("settings", CASES)
def test_every_algorithm_on_both_engines(cli, settings, engine):
    stop_and_resume(cli, f"{settings} engine={engine}")
    assert_same_run("whole", "parts")


@pytest.mark.parametrize(
    "settings",
    [
        "algo=exact algo.max_updates=8",
        "policy=service_rate algo=online steps=4e4",
        f"env=table env.path={ROOT}/examples/roof.csv algo=online steps=4e4",
    ],
    ids=["exact", "process", "table"],
)
def test_other_kinds_of_run(cli, settings):
    stop_and_resume(cli, settings)
    assert_same_run("whole", "parts")


def test_gymnasium_is_exact_where_updates_take_whole_episodes(cli):
    pole = "env=gym env.id=CartPole-v1 env.max_steps=20 policy=linear steps=2000"
    stop_and_resume(cli, f"{pole} algo=sf2 algo.directions=4")
    assert (flat(pgtrain.load_policy("parts")) == flat(pgtrain.load_policy("whole"))).all()


def test_a_finished_run_is_extended_as_if_it_had_been_longer(cli):
    cli("train", *QUICK, "steps=3e5", "out=whole")
    cli("train", *QUICK, "steps=123456", "out=parts")
    earlier = rows_of("parts")
    cli("train", "resume=parts/last.ckpt", "steps=3e5")
    assert_same_run("whole", "parts", rows=False)
    steps = [row["steps"] for row in rows_of("parts")]
    assert (rows_of("parts")[: len(earlier)], steps) == (earlier, sorted(set(steps)))
    assert summary_of("parts")["steps"] == steps[-1] == 300_000


def test_the_best_checkpoint_branches_off_and_leaves_its_run_alone(cli):
    cli("train", *QUICK, "log_points=10", "algo=online", "algo.step_size=0.02", "out=run")
    objectives = [row["objective"] for row in rows_of("run")]
    assert pgtrain.evaluate(Admission(), pgtrain.load_policy("run/best.ckpt"))["objective"] == max(objectives)
    assert max(objectives) > objectives[-1]
    before = {file: file.read_bytes() for file in Path("run").iterdir()}
    cli("train", "resume=run/best.ckpt", "out=branch")
    assert {file: file.read_bytes() for file in Path("run").iterdir()} == before
    assert_same_run("run", "branch")


def test_what_contradicts_the_checkpoint_is_refused_by_name(cli, refusal):
    settings = (*QUICK, "env.capacity=10", "algo=discounted", "seed=3", "out=run")
    cli("train", *settings)
    for override in (
        "seed=4",
        "env.capacity=12",
        "algo=sf2",
        "algo.discount=0.5",
        "policy.init=3",
        "steps=10",
    ):
        assert f"error: {override.partition('=')[0]} is " in refusal("train", "resume=run", override)
    assert "engine is 'autograd'" in refusal("train", "resume=run", "engine=autograd")
    cli("train", *settings, "resume=run", "engine=compiled")
    cli("solve", "out=solved")
    assert "holds no training run" in refusal("train", "resume=solved")


@pytest.mark.parametrize("key", ["env", "policy", "algo", "logger"])
def test_no_class_is_imported_on_a_checkpoints_word(cli, refusal, key):
    cli("train", *QUICK, "out=run")
    saved = checkpoint.read("run")
    saved["config"][key] = {"_target_": "os.mkdir", "path": "made"}
    checkpoint.write(Path("run/last.ckpt"), saved)
    assert f"add {key}._target_=os.mkdir" in refusal("train", "resume=run")
    assert not Path("made").exists()


def link():
    return Admission()


def test_a_factory_that_now_makes_another_class_is_refused(cli, refusal, monkeypatch):
    named = "env._target_=test_resume.link"
    cli("train", *QUICK, named, "algo=discounted", "out=run")
    monkeypatch.setitem(globals(), "link", lambda: type("Other", (Admission,), {})())
    assert "Other', and the run being resumed has" in refusal("train", "resume=run", named)


def test_the_library_resumes_a_module_of_ones_own():
    def train(**settings):
        torch.manual_seed(0)
        return pgtrain.train(Admission(), torch.nn.Linear(6, 2), Discounted(optimizer="adam"), **settings)

    train(steps=4e4, log_points=4, out="whole")
    train(steps=4e4, log_points=4, out="parts", trainer={"max_steps": 2})
    assert train(resume="parts").summary["steps"] == 40_000
    assert_same_run("whole", "parts")
    with pytest.raises(pgtrain.InputError, match=r"algo\.optimizer is None"):
        pgtrain.train(Admission(), torch.nn.Linear(6, 2), Discounted(), resume="parts")


def test_wandb_keeps_its_run_id(cli):
    cli("train", *QUICK, "logger=wandb", "out=run")
    cli("train", "resume=run", "steps=2e5")
    ids = [record.run.run_id for record in records("run") if record.HasField("run")]
    assert (len(ids), len(set(ids))) == (2, 1)
