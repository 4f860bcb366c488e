"""Trajectory scripts, with the variables that Slurm 22.05 sets, and stand-ins for srun and scontrol."""

import os
import re
import signal
import socket
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import QUICK, ROOT, assert_same_run, summary_of
from pgtrain.envs.admission import Admission
from pgtrain.models.threshold import Threshold
from processes import wait_for_a_save

import pgtrain
from pgtrain.cli.main import main
from pgtrain.estimators import Discounted
from pgtrain.estimators.ranks import Ranks
from pgtrain.storage import checkpoint
from pgtrain.training import cluster, distributed
from pgtrain.training.callbacks import Recorder
from pgtrain.training.signals import StopRequest

pytestmark = pytest.mark.usefixtures("no_plots")
BATCH = "JOB_ID=7 JOB_NAME=job.sh NTASKS=4 NNODES=1 NODELIST=box PROCID=0 LOCALID=0 NODEID=0 TASK_PID=1"
STEP = f"{BATCH} STEP_ID=0 STEP_NUM_TASKS=4 STEP_NUM_NODES=1"
TORCHRUN = {"LOCAL_WORLD_SIZE": "2", "WORLD_SIZE": "4", "LOCAL_RANK": "0"}
SRUN = """#!/bin/bash
shift
for ((rank = 0; rank < SLURM_NTASKS; rank++)); do
    SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=$SLURM_NTASKS SLURM_PROCID=$rank SLURM_LOCALID=$rank "$@" &
    echo $! >> tasks
done
wait $!; status=$?; wait; exit $status
"""


def slurm(text):
    return {f"SLURM_{name}": value for name, value in (item.split("=") for item in text.split())}


@pytest.fixture
def job(monkeypatch):
    """Sets Slurm's variables. What scontrol is asked goes to the file `asked`."""
    Path("bin").mkdir()
    for name, text in (("srun", SRUN), ("scontrol", '#!/bin/sh\necho "$@" >> asked\n')):
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{Path(sys.executable).parent}:{os.environ['PATH']}")

    def enter(text, **more):
        for name, value in (slurm(text) | more).items():
            monkeypatch.setenv(name, value)

    enter(BATCH)
    return enter


@pytest.fixture
def signal_once(monkeypatch):
    """Sends a signal after the next chunk of training."""
    waiting, original = [], Recorder.after_chunk

    def after_chunk(*arguments):
        original(*arguments)
        if waiting:
            signal.raise_signal(waiting.pop())

    monkeypatch.setattr(Recorder, "after_chunk", after_chunk)
    return waiting.append


def contents(folder):
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in Path(folder).glob("[!.]*")}


@pytest.mark.parametrize(
    ("variables", "more", "shape", "is_first"),
    [
        (f"{BATCH} NTASKS_PER_NODE=4", {}, (), True),
        (f"{STEP} STEP_ID=4294967290 JOB_NAME=interactive", {}, (), True),
        (f"{STEP} JOB_NAME=bash PTY_PORT=1", {}, (), True),
        (f"{STEP} JOB_NAME=interactive PROCID=1", {}, (4, 1), False),
        (f"{STEP} STEP_NUM_TASKS=1", {}, (), True),
        (f"{STEP} NNODES=3 STEP_NUM_NODES=2 STEP_TASKS_PER_NODE=2(x2)", {}, (2, 2), True),
        (f"{STEP} STEP_NUM_NODES=2 STEP_TASKS_PER_NODE=3,1", {}, (4, 1), True),
        (f"{STEP} STEP_NUM_TASKS=2 PROCID=1", TORCHRUN | {"RANK": "0"}, (2, 2), True),
        (f"{STEP} STEP_NUM_TASKS=2", TORCHRUN | {"RANK": "2"}, (2, 2), False),
    ],
    ids=["sbatch", "salloc", "pty", "srun in salloc", "-n1", "nodes", "uneven", "torchrun 0", "torchrun 2"],
)
def test_who_is_a_rank(job, variables, more, shape, is_first):
    job(variables, **more)
    assert tuple(cluster.launched_shape().values()) == shape
    assert (cluster.is_launched(), cluster.is_first_rank()) == (bool(shape), is_first)


def test_where_sruns_tasks_meet(job):
    job(STEP)
    first = cluster.srun_address(), cluster.srun_port()
    job("STEP_ID=1 STEP_NUM_NODES=3 STEP_NODELIST=r[2-3]n[07,09],big")
    assert (first[0], cluster.srun_address()) == ("127.0.0.1", "r2n07")
    assert first[1] != cluster.srun_port()


@pytest.mark.parametrize("more", ["", "NTASKS_PER_NODE=4 ARRAY_JOB_ID=6 ARRAY_TASK_ID=1"])
def test_a_plain_command_in_a_batch_script(cli, job, more):
    job(more)
    Path("hpc_ckpt_1.ckpt").write_text("Another program's, which Lightning would load.")
    cli("train", *QUICK, "out=run")
    assert summary_of("run")["settings"]["ranks"] == 1


@pytest.mark.parametrize(
    ("number", "out", "pattern"),
    [
        (signal.SIGUSR1, [], "runs/*"),
        (signal.SIGUSR2, ["out=at/${now:%H%M%S.%f}"], "at/*"),
        (signal.SIGTERM, ["out=run"], "run"),
    ],
)
def test_a_requeued_job_goes_on_and_then_leaves_its_run_alone(cli, job, signal_once, number, out, pattern):
    cli("train", *QUICK, "out=calm")
    signal_once(number)
    assert main(["train", *QUICK, *out]) == 128 + number
    (run,) = Path().glob(pattern)
    assert 0 < checkpoint.read(run)["learner"]["steps"] < 1e5
    assert [file.read_text() for file in Path().glob("asked")] == ["requeue 7\n"] * (number == signal.SIGUSR1)
    job("RESTART_COUNT=1")
    assert "goes on" in cli("train", *QUICK, *out).err
    assert_same_run("calm", run)
    before = contents(run)
    assert "had finished" in cli("train", *QUICK, *out).err
    assert (contents(run), list(Path().glob(pattern))) == (before, [run])


def test_an_element_of_an_array_requeues_itself_alone(job, signal_once):
    job("ARRAY_JOB_ID=7 ARRAY_TASK_ID=3")
    signal_once(signal.SIGUSR1)
    assert main(["train", *QUICK]) == 128 + signal.SIGUSR1
    assert Path("asked").read_text() == "requeue 7_3\n"


def test_only_the_same_command_of_a_requeued_job_takes_a_folder_up(cli, refusal, job):
    cli("train", *QUICK, "out=run")
    assert "already holds" in refusal("train", *QUICK, "out=run")
    job("RESTART_COUNT=1")
    assert "already holds" in refusal("train", *QUICK, "seed=1", "out=run")
    job("JOB_ID=8")
    assert "already holds" in refusal("train", *QUICK, "out=run")


def test_a_script_of_several_commands(cli, job, signal_once):
    script = [
        ["solve", "out=best"],
        ["train", *QUICK],
        ["train", *QUICK, "seed=1", "out=run"],
        ["train", "resume=run", "steps=4e5", "log_points=8"],
    ]
    for line in script[:-1]:
        cli(*line)
    signal_once(signal.SIGTERM)
    assert main(script[-1]) == 143
    job("RESTART_COUNT=1")
    for line in script:
        cli(*line)
    assert (summary_of("run")["steps"], len(list(Path("runs").iterdir()))) == (4e5, 1)
    assert Path("best/.attempt_1/earlier_summary.json").read_text() == Path("best/summary.json").read_text()


def test_a_job_that_was_killed_before_its_first_checkpoint(cli, job):
    cli("train", *QUICK, "out=run")
    for name in ("last.ckpt", "summary.json"):
        Path("run", name).unlink()
    job("RESTART_COUNT=1")
    cli("train", *QUICK, "out=run")
    assert summary_of("run")["finished"]


def test_a_sweep_is_requeued_once_and_goes_on(cli, job, signal_once):
    sweep = ["train", "-m", *QUICK, "seed=0,1"]
    signal_once(signal.SIGUSR1)
    assert (main(sweep), Path("asked").read_text()) == (138, "requeue 7\n")
    job("RESTART_COUNT=1")
    cli(*sweep)
    assert [summary_of(run)["finished"] for run in Path("runs").glob("*/[01]")] == [True, True]


def test_a_python_script(job, signal_once):
    def script(**keys):
        env = Admission()
        return pgtrain.train(env, Threshold(env.spaces), Discounted(), steps=1e5, log_points=2, **keys)

    for keys in ({}, {"out": "run"}):
        assert not Path("asked").exists()  # With nowhere to save, it would start again for ever.
        signal_once(signal.SIGUSR1)
        with pytest.raises(SystemExit, match="138"):
            script(**keys)
    assert Path("asked").read_text() == "requeue 7\n"
    job("RESTART_COUNT=1")
    assert script(out="run").summary["objective"] == script().summary["objective"]


def test_a_users_own_handler_is_left_alone():
    heard, stop = [], StopRequest()
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append(True))
    with stop.listening():
        signal.raise_signal(signal.SIGUSR1)
    signal.signal(signal.SIGUSR1, before)
    assert (heard, stop.number) == ([True], 0)


@pytest.mark.slow
@pytest.mark.parametrize("tasks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_script_in_the_manual(job, tasks):
    page = (ROOT / "docs" / "reference" / "scaling.md").read_text(encoding="utf-8")
    Path("job.sh").write_text(re.search(r"```sh\n(#!/bin/bash.*?)```", page, re.S)[1])
    script = ["bash", "job.sh", "logger=csv", "steps=1e7", "log_points=2"]
    job(f"NTASKS={tasks} CPUS_PER_TASK=1 JOB_ID={os.getpid()}")
    first = subprocess.Popen(script)
    wait_for_a_save("nowhere", lambda: first.poll() is None and not list(Path().glob("runs/*/last.ckpt")))
    runs = list(Path("runs").iterdir())
    for task in Path("tasks").read_text().split():
        os.kill(int(task), signal.SIGUSR1)
    assert (first.wait(120), Path("asked").read_text()) == (138, f"requeue {os.getpid()}\n")
    job("RESTART_COUNT=1")
    subprocess.run(script, check=True, timeout=200)
    assert list(Path("runs").iterdir()) == runs
    assert (summary_of(runs[0])["steps"], summary_of(runs[0])["settings"]["ranks"]) == (1e7, tasks)


@pytest.mark.slow
def test_one_task_starts_ranks_of_its_own(cli, job):
    job(f"{STEP} NTASKS=1 STEP_NUM_TASKS=1")
    cli("train", *QUICK, "trainer.devices=2", "out=run")
    assert summary_of("run")["settings"]["ranks"] == 2


@pytest.mark.parametrize(
    ("system", "interface", "expected"),
    [("win32", "loopback_0", (None, False, False)), ("darwin", "lo0", ("lo0", True, True))],
)
def test_ranks_on_other_systems(monkeypatch, system, interface, expected):
    asked = {}
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", {})
        patch.setattr(sys, "platform", system)
        patch.setattr(socket, "if_nameindex", lambda: [(1, interface)])
        patch.setattr(torch.distributed, "TCPStore", lambda *_, **keys: asked.update(keys))
        patch.setattr(torch.distributed, "PrefixStore", lambda *_: None)
        distributed._store("127.0.0.1", 0, Ranks(0, 2), timedelta(seconds=1))
        found = os.environ.get("GLOO_SOCKET_IFNAME"), asked["use_libuv"], "master_listen_fd" in asked
    if found[2]:
        os.close(asked["master_listen_fd"])
    assert found == expected


def test_a_system_with_no_user_signals(cli, monkeypatch):
    windows = SimpleNamespace(**{name: item for name, item in vars(signal).items() if "USR" not in name})
    for module in ("signals", "requeueing"):  # Lightning knows such a system by its name.
        monkeypatch.setattr(f"pgtrain.training.{module}.signal", windows)
    assert "done" in cli("train", "-m", *QUICK).out
