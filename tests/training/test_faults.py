"""Signals, kills and failing disks, in real processes."""

import os
import resource
import signal
import time
from pathlib import Path

import pytest
from helpers import QUICK, assert_same_run
from processes import finish, start, survives_kills, wait_for_a_save

import pgtrain
from pgtrain.estimators.traces.learner import TraceLearner
from pgtrain.storage import checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")

ENDLESS = ("train", "logger=csv", "steps=1e12", "log_points=1", "out=my run")


@pytest.fixture(autouse=True)
def _compiled(cli):
    cli("train", *QUICK, "out=first")


def test_kills_at_random_moments():
    survives_kills(3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_says_how_to_go_on(cli, refusal, number):
    process = start(*ENDLESS)
    wait_for_a_save("my run", process.is_alive)
    assert "in use by another run" in refusal("train", "resume=my run")
    assert "already holds" in refusal(*ENDLESS)
    os.kill(process.pid, number)
    status, printed = finish(process)
    steps = checkpoint.read("my run")["learner"]["steps"]
    assert status == 128 + number
    assert printed.endswith(f"Saved at step {steps:,}. To go on: pgtrain train 'resume=my run'\n")
    assert steps > 0

    cli("train", "resume=my run", f"steps={steps + 10**5}")
    cli("train", *QUICK, f"steps={steps + 10**5}", "out=whole")
    assert_same_run("whole", "my run", rows=False)


def test_a_chunk_that_drags_on_is_abandoned_for_the_last_whole_state():
    def stall():
        def advance(learner, remaining):
            learner.steps += 1
            os.kill(os.getpid(), signal.SIGTERM)
            for _ in range(10**5):
                time.sleep(0.01)

        TraceLearner.advance = advance

    assert finish(start(*ENDLESS, before=stall))[0] == 143
    assert checkpoint.read("my run")["learner"]["steps"] == 0


def test_a_full_disk_leaves_the_last_checkpoint(cli):
    def fill_up():
        size = Path("first/last.ckpt").stat().st_size + 1000  # A checkpoint grows with its rows.
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    settings = ("logger=csv", "steps=5e6", "trainer.enable_progress_bar=false")
    status, printed = finish(start("train", *settings, "checkpoint_seconds=0", "out=run", before=fill_up))
    assert status == 1
    assert "error: Cannot write run/" in printed
    assert "To go on: pgtrain train resume=run" in printed
    assert not list(Path("run").glob("*.partial"))
    pgtrain.load_policy("run")
    cli("train", "resume=run")
    cli("train", *settings, "out=whole")
    assert_same_run("whole", "run")


def test_an_unwritable_folder(refusal):
    Path("file").touch()
    assert "not a writable folder" in refusal("train", "out=file/run")
    if os.geteuid():  # Permissions do not bind root.
        Path("first/.lock").unlink(missing_ok=True)
        Path("first").chmod(0o555)
        assert "Cannot write" in refusal("train", "resume=first", "steps=2e5")
        Path("first").chmod(0o755)


def test_damaged_and_newer_checkpoints(refusal):
    file, saved = Path("first/last.ckpt"), checkpoint.read("first")
    file.write_bytes(file.read_bytes()[:-100])
    assert "cut short, damaged" in refusal("train", "resume=first")
    checkpoint.write(file, saved | {"format_version": checkpoint.FORMAT_VERSION + 1})
    assert "upgrade pgtrain" in refusal("train", "resume=first")
    del saved["learner"]["simulator"]
    checkpoint.write(file, saved)
    assert "does not fit this run" in refusal("train", "resume=first")


def test_of_two_runs_started_at_one_folder_one_is_refused():
    processes = [start("train", *QUICK, f"seed={seed}", "out=run") for seed in range(2)]
    statuses = [finish(process)[0] for process in processes]
    assert sorted(statuses) == [0, 1]
    assert checkpoint.read("run")["config"]["seed"] == statuses.index(0)
