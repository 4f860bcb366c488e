"""`-m`, and `pgtrain compare` on what it leaves."""

import csv
import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import QUICK, ROOT, rows_of, summary_of
from processes import wait_for_a_save
from wandb_files import records

from pgtrain.cli.main import main
from pgtrain.storage import checkpoint


def jobs_in(folder):
    return sorted(Path(folder).glob("[0-9]*"))


@pytest.mark.pictures
def test_a_sweep_and_its_comparison(cli, capsys, no_plots):
    arguments = [
        "seed=0,1,2",
        "algo=discounted,truncated",
        "env.reward=[1,2,4]",
        "log_points=5",
        "out=my sweep",
    ]
    cli("train", "-m", *QUICK, *arguments)
    jobs = jobs_in("my sweep")
    assert [job.name for job in jobs[:2]] == ["0", "1"]
    assert main(["train", "-m", *QUICK, "env.capacity=-1,10", "trainer.max_steps=1", "out=bad"]) == 1
    assert "1 of 2 jobs failed" in capsys.readouterr().err
    shutil.copytree(jobs[0], "copy")

    printed = cli("compare", "my sweep", "bad", "copy", "target=8.2", "out=table").out
    for reason in (
        "failed: env.capacity is -1",
        "unfinished: a trainer limit",
        "repeats the settings and the seed",
    ):
        assert reason in printed
    with Path("table/comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["group"] for row in rows] == ["algo=discounted", "algo=truncated"]
    values = [summary_of(job)["objective"] for job in jobs[::2]]
    reached = [next(row["steps"] for row in rows_of(job) if row["objective"] >= 8.2) for job in jobs[::2]]
    expected = {
        "runs": 3,
        "objective": statistics.mean(values),
        "objective_ci95": 4.302653 * statistics.stdev(values) / 3**0.5,
        "gap": 8.690299 - statistics.mean(values),
        "steps_to_target": statistics.mean(reached),
    }
    assert {key: float(rows[0][key]) for key in expected} == pytest.approx(expected, rel=1e-4)
    assert Path("table/curves.png").stat().st_size


def test_each_job_has_its_own_wandb_id(cli, monkeypatch):
    seen = []
    monkeypatch.setenv("WANDB_RUN_ID", "mine")
    monkeypatch.setattr("pgtrain.cli.solve.run", lambda _: seen.append(os.environ["WANDB_RUN_ID"]))
    cli("solve", "-m", "env.capacity=2,3")
    assert (seen, os.environ["WANDB_RUN_ID"]) == (["mine-0", "mine-1"], "mine")


def test_mistakes_come_before_any_job(refusal):
    assert "did you mean sf2" in refusal("train", "-m", "algo=discounted,sf22")
    assert "did you mean steps" in refusal("train", "-m", "seed=0,1", "step=5")
    assert "add -m" in refusal("train", "seed=0,1")
    assert "is not a folder" in refusal("compare", "nowhere")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_launchers_give_each_job_its_own_wandb_run_in_one_group(cli, launcher):
    cli("train", "-m", *QUICK, "logger=wandb", "seed=0,1", f"hydra/launcher={launcher}", "out=sweep")
    runs = [record.run for job in jobs_in("sweep") for record in records(job) if record.HasField("run")]
    assert (len({run.run_id for run in runs}), {run.run_group for run in runs}) == (2, {"sweep"})
    assert [yaml.safe_load((job / "config.yaml").read_text())["seed"] for job in jobs_in("sweep")] == [0, 1]


@pytest.mark.slow
def test_a_stopped_sweep_saves_its_jobs_and_goes_on(cli):
    arguments = ["train", "-m", "logger=csv", "steps=4e7", "log_points=1", "seed=0,1,2", "out=sweep"]
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    process = subprocess.Popen(
        [sys.executable, "-m", "pgtrain", *arguments, *launcher], stderr=subprocess.PIPE
    )
    try:
        wait_for_a_save("sweep/0", lambda: process.poll() is None)
        process.terminate()
        printed = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert (process.returncode, b"To go on with the whole sweep" in printed) == (143, True)
    assert checkpoint.read("sweep/0")["learner"]["steps"] > 0
    cli("train", *QUICK, "out=other")
    assert "holds no run" in cli("compare", "sweep", "other").out
    cli(*arguments)
    assert [summary_of(job)["steps"] for job in jobs_in("sweep")] == [4e7] * 3


@pytest.mark.slow
def test_runs_on_different_tables_under_one_name_are_not_pooled(cli):
    for seed, cost in enumerate(("-4", "-40")):
        Path("roof.csv").write_text((ROOT / "examples" / "roof.csv").read_text().replace("-4", cost))
        cli(
            "train",
            "env=table",
            "env.path=roof.csv",
            "logger=csv",
            "log_points=1",
            f"seed={seed}",
            f"out=all/{seed}",
        )
    assert cli("compare", "all").out.count("env.contents=") == 2
