"""Where a sweep's jobs go, Hydra's sweepers, and submitit's requeue."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from helpers import QUICK, assert_same_run, summary_of
from processes import wait_for_a_save

from pgtrain.cli import explaining
from pgtrain.cli.main import main

pytestmark = pytest.mark.usefixtures("no_plots")
SHORT = ("logger=csv", "steps=1e4", "log_points=1", "env.capacity=4")
EXCLUDED = "hydra.job.config.override_dirname.exclude_keys=[out]"
TUNE = """# @package _global_
defaults: [{override /hydra/sweeper: optuna}]
hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 3
    params:
      algo.step_size: tag(log, interval(1e-4, 0.1))
      algo: choice(discounted, truncated)
      seed: 1,2
      env.capacity: range(3,9)
"""


def setting(folder, key):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())[key]


def trials_in(folder):
    return sorted(file.parent for file in Path(folder).glob("*/config.yaml"))


@pytest.mark.slow
def test_out_is_interpolated_for_each_job(cli, capsys):
    sweep = "train", "-m", *SHORT, "seed=0,1", "out=s${seed}"
    assert "pgtrain compare s0 s1" in cli(*sweep).out
    assert [setting(name, "seed") for name in ("s0", "s1")] == [0, 1]
    assert "job 1" not in cli(*sweep).out
    before = Path("s0/config.yaml").read_text()
    assert main([*sweep, "algo=truncated"]) == 1
    assert "out=s0 already holds" in capsys.readouterr().out
    assert (Path("s0/config.yaml").read_text(), Path("s0/error.txt").exists()) == (before, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("places", "folders"),
    [
        (["out=c${env.capacity}", "max_states=1e3,1e4"], ["c2", "c2_2", "c3", "c3_2"]),
        (["hydra.sweep.dir=d", "hydra.sweep.subdir=${hydra.job.num}"], ["d/0", "d/1"]),
        (["hydra.sweep.dir=d${env.capacity}"], ["d2/0", "d3/1"]),
        (["out=d", "hydra.sweep.subdir=${hydra.job.override_dirname}", EXCLUDED], ["d/env.capacity=3"]),
    ],
)
def test_other_ways_to_place_the_jobs(cli, places, folders):
    cli("solve", "-m", "env.capacity=2,3", *places)
    assert all(Path(name, "summary.json").exists() for name in folders)


def test_params_in_a_file_and_an_edit_to_it(cli, refusal):
    Path("grid.yaml").write_text(
        "defaults: [solve, _self_]\nenv: {reward: [1,2,3]}\n"
        "hydra: {sweeper: {params: {env.capacity: 'range(2,4)'}}}"
    )
    cli("solve", "-m", "-cd", ".", "-cn", "grid", "out=grid")
    assert [setting(job, "env")["capacity"] for job in sorted(Path("grid").glob("[01]"))] == [2, 3]
    Path("grid.yaml").write_text(Path("grid.yaml").read_text().replace("3]", "9]"))
    assert "already holds" in refusal("solve", "-m", "-cd", ".", "-cn", "grid", "out=grid")


@pytest.mark.slow
def test_optuna_maximises_and_goes_on(cli):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/tune.yaml").write_text(TUNE)
    search = "train", "-cd", "conf", "experiment=tune", *SHORT[:-1], "seed=5", "out=search"
    cli(*search)
    printed = cli(*search, "hydra.sweeper.n_trials=4").out
    trials = trials_in("search")
    assert (printed.count("\njob "), len(trials)) == (1, 4)
    objectives = {summary_of(trial)["recommended_objective"]: trial for trial in trials}
    best, results = (
        objectives[max(objectives)],
        yaml.safe_load(Path("search/optimization_results.yaml").read_text()),
    )
    assert results["best_value"] == max(objectives) > min(objectives)
    assert results["best_params"]["algo.step_size"] == setting(best, "algo")["step_size"]
    assert {setting(trial, "seed") for trial in trials} == {5}
    assert str(best) in printed.partition("best objective")[2]


@pytest.mark.slow
def test_optuna_minimises_past_a_failed_trial(cli):
    search = "hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", "hydra.sweeper.direction=minimize"
    printed = cli("solve", "-m", *search, "env.capacity=-1,2,3", "out=search")
    assert "failed: env.capacity is -1" in printed.out
    assert "env.capacity=2" in printed.out.partition("best objective")[2]


def test_mistakes_come_before_any_trial(refusal, monkeypatch):
    optuna = "-m", "hydra/sweeper=optuna"
    assert "add hydra/sweeper=optuna" in refusal("train", "-m", "algo.discount=interval(0,1)")
    assert "did you mean sf2" in refusal("train", *optuna, "algo=choice(ppo,sf22)")
    assert "nothing to search" in refusal("train", *optuna)
    assert "maximize or minimize" in refusal("train", *optuna, "seed=0,1", "hydra.sweeper.direction=up")
    assert "has no objective" in refusal("plan", *optuna, "seed=0,1")
    monkeypatch.setitem(explaining.EXTRAS, "hydra/sweeper/absent", "optuna")
    assert 'pip install "pgtrain[optuna]"' in refusal("train", "-m", "hydra/sweeper=absent")
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_optuna_runs_trials_side_by_side(cli):
    from joblib.externals.loky import get_reusable_executor

    search = "hydra/sweeper=optuna", "hydra/launcher=joblib", "hydra.sweeper.n_trials=2"
    cli("train", "-m", *QUICK, *search, "algo.discount=interval(0.9,0.99)", "out=search")
    get_reusable_executor().shutdown()  # Its workers would stay in this test's folder.
    assert len({setting(trial, "algo")["discount"] for trial in trials_in("search")}) == 2


def test_submitits_signal_saves_and_then_requeues(monkeypatch):
    from submitit.core.job_environment import SignalHandler

    from pgtrain.cli.sweep_jobs import Task
    from pgtrain.training.callbacks import Recorder

    def requeue(*_):
        saved.append(Path("0/last.ckpt").stat().st_mtime_ns)
        sys.exit(144)

    def after_chunk(*arguments, original=Recorder.after_chunk):
        original(*arguments)
        if not saved:
            saved.append(Path("0/last.ckpt").stat().st_mtime_ns)
            signal.raise_signal(signal.SIGUSR2)

    def as_if_elsewhere(task, job, original=Task.__call__):
        return original(replace(task, is_elsewhere=True), job)

    saved, requeue.__module__ = [], SignalHandler.__module__
    monkeypatch.setattr(Recorder, "after_chunk", after_chunk)
    monkeypatch.setattr(Task, "__call__", as_if_elsewhere)
    sweep, before = ["train", "-m", *QUICK, "out=."], signal.signal(signal.SIGUSR2, requeue)
    try:
        assert main(sweep) == 144
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert saved[0] < saved[1]
    assert (main(sweep), summary_of("0")["finished"]) == (0, True)


@pytest.mark.slow
def test_submitit_runs_a_job_again_after_sigusr2():
    arguments = ["train", "logger=csv", "steps=4e7", "log_points=2"]
    sweep = ["-m", "hydra/launcher=submitit_local", "out=sweep"]
    process = subprocess.Popen([sys.executable, "-m", "pgtrain", *arguments, *sweep])
    try:
        wait_for_a_save("sweep/0", lambda: process.poll() is None)
        (logs,) = Path("sweep/.submitit").glob("[0-9]*")  # It is named after the controller.
        listing = subprocess.check_output(["ps", "-A", "-o", "ppid=,pid="], text=True).splitlines()
        (task,) = [int(line.split()[1]) for line in listing if line.split()[0] == logs.name]
        os.kill(task, signal.SIGUSR2)
        assert process.wait(200) == 0
    finally:
        process.kill()
    assert "Requeued job" in "".join(file.read_text() for file in logs.glob("*.out"))
    assert main([*arguments, "out=calm"]) == 0
    assert_same_run("calm", "sweep/0")
