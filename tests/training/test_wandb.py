"""Weights & Biases: offline, and against loopback servers of our own."""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from helpers import QUICK, ROOT, rows_of, summary_of
from lightning.pytorch.callbacks import LambdaCallback, LearningRateMonitor
from pgtrain.envs.admission import Admission
from pgtrain.models.threshold import Threshold
from processes import finish, start
from wandb.sdk.lib.run_stopping import RunStopChecker
from wandb_files import history, records, values
from wandb_server import serving

import pgtrain
from pgtrain.storage import checkpoint
from pgtrain.training.callbacks import Recorder
from pgtrain.training.loggers import Loggers
from pgtrain.training.wandb_logger import run_id
from pgtrain.training.wandb_settings import Wandb

WANDB = (sys.executable, "-m", "wandb")
# An agent asks its server for orders only every 5 s, which this one need not wait for.
EAGER_AGENT = "import wandb.cli.cli as c, wandb.wandb_agent as a; a.Agent.POLL_INTERVAL = 0.1; c.cli()"


@pytest.fixture
def server(monkeypatch, tmp_path):
    with serving(monkeypatch, tmp_path) as server:
        yield server


def train(**settings):
    return pgtrain.train(Admission(), Threshold(Admission().spaces), **{"log_points": 2} | settings)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def own_keys(rows):
    return [{key: row[key] for key in row if not key.startswith(("_", "trainer/"))} for row in rows]


def untimed(rows):
    return [row | {"train_seconds": 0} for row in own_keys(rows)]


def hinted(printed):
    return shlex.split(printed.partition("To upload: wandb ")[2].splitlines()[0])


def test_without_a_login_an_offline_run_holds_everything(cli, monkeypatch, tmp_path):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.delenv("WANDB_API_KEY", raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    printed = cli("train", *QUICK, "logger=wandb", "out=run")
    assert "offline (not logged in). To upload: wandb sync run/wandb/offline-run-" in printed.err

    found = list(records("run"))
    (run,) = [record.run for record in found if record.HasField("run")]
    assert values(run.config.update)["env"]["capacity"] == 10
    assert own_keys(history("run")) == rows_of("run")
    summary = values(item for record in found for item in record.summary.update)
    assert summary["optimum"] == summary_of("run")["optimum"]
    assert "last.ckpt" in [file.path for record in found for file in record.files.files]


def test_a_silent_server_costs_no_results(cli, monkeypatch, tmp_path, no_plots):
    monkeypatch.setattr("pgtrain.training.wandb_logger.CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.delenv("WANDB_MODE")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("NETRC", str(tmp_path / "none"))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.getsockname()[1]}")
        printed = cli("train", *QUICK, "logger=wandb", "out=run")
    assert "the server did not answer" in printed.err
    assert own_keys(history("run")) == rows_of("run")


def test_a_failure_of_wandb_costs_no_results(monkeypatch, caplog, no_plots):
    def fail(*_, **__):
        raise ConnectionResetError("Connection lost")

    with monkeypatch.context() as patch:
        breaker = LambdaCallback(on_train_epoch_end=lambda *_: patch.setattr("wandb.Run.log", fail))
        result = train(steps=1e5, logger="wandb", out="run", trainer={"callbacks": [breaker]})
    assert (caplog.text.count("W&B failed (Connection lost)"), result.summary["finished"]) == (1, True)
    assert (len(history("run")), len(rows_of("run"))) == (1, 3)
    train(resume="run", logger="wandb")
    assert own_keys(history("run")) == rows_of("run")


def test_a_killed_offline_run_is_resumed_moved_and_synced_with_each_row_once(
    cli, server, monkeypatch, no_plots
):
    def die_after_two_more_rows():
        record = Recorder.after_chunk
        Recorder.after_chunk = lambda self, *parts: (
            signal.raise_signal(signal.SIGKILL) if self.rows[4:] else record(self, *parts)
        )

    monkeypatch.setenv("WANDB_RUN_ID", "mine")
    cli("train", "steps=2e5", "log_points=2", "logger.mode=offline", "out=run")
    monkeypatch.delenv("WANDB_RUN_ID")
    longer = ("train", "resume=run", "steps=1e6", "log_points=5")
    assert finish(start(*longer, before=die_after_two_more_rows))[0] == -signal.SIGKILL
    progress = checkpoint.read("run")["progress"]
    assert (progress["run_id"], len(progress["recorder"]["rows"])) == ("mine", 3)

    command = hinted(cli(*longer).err)
    assert untimed(history("run")) == untimed(rows_of("run"))
    steps = [row["steps"] for row in rows_of("run")]

    Path("elsewhere").mkdir()
    shutil.move("run", "elsewhere")
    subprocess.run([*WANDB, *command], cwd="elsewhere", check=True, capture_output=True)
    run = server.runs["mine"]
    assert [(row["_step"], row["steps"]) for row in run.history] == list(enumerate(steps))
    assert run.files["last.ckpt"] == Path("elsewhere/run/last.ckpt").read_bytes()


def test_rows_that_a_kill_took_from_wandb_are_sent_again(cli, no_plots):
    def die_before_the_end():
        Loggers.conclude = lambda *_: signal.raise_signal(signal.SIGKILL)

    assert finish(start("train", *QUICK, "logger=wandb", "out=run", before=die_before_the_end))[0] < 0
    cli("train", "resume=run")
    assert own_keys(history("run")) == rows_of("run")


@pytest.mark.parametrize(
    ("key", "variables", "words"),
    [
        (f"logger.tags=[ok,{'x' * 65}]", {}, "logger.tags"),
        ("logger.tags=['']", {}, "logger.tags"),
        ("logger.project=a/b", {}, "logger.project"),
        (f"logger.group={'x' * 129}", {}, "logger.group has 129"),
        ("seed=0", {"WANDB_TAGS": "x" * 65}, "WANDB_TAGS"),
        ("seed=0", {"WANDB_RUN_ID": "a:b"}, "WANDB_RUN_ID"),
        ("seed=0", {"WANDB_RESUME": "perhaps"}, "WANDB_RESUME"),
        ("seed=0", {"WANDB_MODE": "ofline"}, "WANDB_MODE"),
    ],
)
def test_what_wandb_rejects_is_refused_before_training(refusal, monkeypatch, key, variables, words):
    for name, text in variables.items():
        monkeypatch.setenv(name, text)
    assert words in refusal("train", key)
    assert not list(Path().iterdir())


def test_a_given_id_names_one_run(monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "twice")
    ids = [run_id(None), run_id(None), run_id("twice"), run_id("twice-2")]
    assert ids == ["twice", "twice-2"] * 2


def test_a_run_that_an_agent_stops_is_scored_and_is_no_failure(monkeypatch, no_plots):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep")
    stop = LambdaCallback(on_train_start=lambda *_: signal.raise_signal(signal.SIGTERM))
    summary = train(steps=1e9, log_points=1e4, out="run", trainer={"callbacks": [stop]}).summary
    assert (summary["finished"], summary["steps"]) == (False, checkpoint.read("run")["learner"]["steps"])


def test_stop_in_the_page_saves_and_stops(server, monkeypatch, caplog):
    monkeypatch.setitem(RunStopChecker.__init__.__kwdefaults__, "poll_interval", 0.1)  # In place of 15 s.
    monkeypatch.setenv("WANDB_DIR", "logs")
    server.stop_is_pressed = True
    result = train(steps=1e12, logger=Wandb(name="endless"), trainer={"callbacks": [LearningRateMonitor()]})
    saved = checkpoint.read(result.folder)
    assert (result.summary["finished"], saved["learner"]["steps"]) == (False, result.summary["steps"])
    assert "by Stop in W&B's page. To go on" in caplog.text
    assert (len(list(Path("logs/wandb").glob("run-*"))), (result.folder / "wandb").exists()) == (1, False)

    run = server.runs[saved["progress"]["run_id"]]
    for name in ("last.ckpt", "curve.png"):
        assert run.files[name] == (result.folder / name).read_bytes()
    assert run.files[run.summary["curve"]["path"]].startswith(b"\x89PNG")
    assert run.summary["recommended_objective"] == result.summary["recommended_objective"]
    assert run.history[0]["lr-StepSize"] == result.metrics[0]["step_size"]


@pytest.mark.slow
def test_online_the_server_gets_the_rows_that_it_lacks(cli, server):
    command = hinted(cli("train", "steps=1e5", "log_points=2", "logger.mode=offline", "out=run").err)
    cli("train", "resume=run", "steps=2e5", "logger.mode=online")
    shutil.copy("run/last.ckpt", "earlier.ckpt")
    cli("train", "resume=run", "steps=4e5")
    shutil.copy("earlier.ckpt", "run/last.ckpt")  # As a kill leaves it.
    cli("train", "resume=run", "steps=4e5")
    subprocess.run([*WANDB, *command], check=True, capture_output=True)
    (run,) = server.runs.values()
    assert [(row["_step"], row["steps"]) for row in run.history] == list(enumerate([0, 5e4, 1e5, 2e5, 4e5]))


@pytest.mark.slow
def test_the_hint_uploads_a_run_whose_server_went_down(server, caplog):
    def fail(*_):
        until(lambda: any(run.history for run in server.runs.values()))
        server.is_down = True

    result = train(steps=1e5, logger="wandb", trainer={"callbacks": [LambdaCallback(on_train_end=fail)]})
    server.is_down = False
    subprocess.run([*WANDB, *hinted(caplog.text)], check=True, capture_output=True)
    (run,) = server.runs.values()
    assert {(row["_step"], row["steps"]) for row in run.history} == set(enumerate([0, 5e4, 1e5]))
    assert run.files["last.ckpt"] == (result.folder / "last.ckpt").read_bytes()


def agent(server, monkeypatch, **chosen):
    """`wandb agent`, with one run of the shipped sweep to do."""
    server.sweep = (ROOT / "examples" / "wandb_sweep.yaml").read_text()
    sweep = yaml.safe_load(server.sweep)
    first = {key: item.get("value", item.get("min", 1)) for key, item in sweep["parameters"].items()}
    arguments = {key: {"value": value} for key, value in (first | chosen).items()}
    server.commands = [{"type": "run", "run_id": "picked", "program": sweep["program"], "args": arguments}]
    shutil.copy(ROOT / sweep["program"], ".")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return subprocess.Popen(
        [sys.executable, "-c", EAGER_AGENT, "agent", "--count=1", "me/pgtrain/sweep"]
    ), sweep


@pytest.mark.slow
def test_an_agent_runs_the_shipped_sweep(server, monkeypatch):
    process, sweep = agent(server, monkeypatch)
    try:
        assert process.wait(120) == 0
    finally:
        process.kill()
    (folder,), run, metric = Path("runs").iterdir(), server.runs["picked"], sweep["metric"]["name"]
    assert checkpoint.read(folder)["progress"]["run_id"] == "picked"
    assert (run.sweep, run.exit_code, run.config["seed"], run.config["algo"]["discount"]) == (
        "sweep",
        0,
        1,
        0.9,
    )
    assert run.summary[metric] == run.history[-1][metric] == summary_of(folder)[metric]


@pytest.mark.slow
def test_an_agent_that_stops_its_run_gets_the_checkpoint(server, monkeypatch):
    process, _ = agent(server, monkeypatch, steps=10**12)
    try:
        until(lambda: server.runs["picked"].exists)
        server.commands = [{"type": "stop", "run_id": "picked"}]
        assert process.wait(120) == 0
    finally:
        process.kill()
    (folder,) = Path("runs").iterdir()
    run = server.runs["picked"]
    assert (run.exit_code, run.files["last.ckpt"]) == (0, (folder / "last.ckpt").read_bytes())
    assert run.summary["recommended_objective"] == summary_of(folder)["recommended_objective"]


@pytest.fixture
def wandb(server):
    import wandb

    yield wandb
    wandb.teardown()


def test_a_run_that_the_user_opened_is_logged_to_and_left_open(server, wandb, no_plots):
    with wandb.init(project="own", config={"seed": "theirs"}) as opened:
        opened.log({"before": 1})
        result = train(steps=1e5, logger="wandb")
        opened.log({"after": 1})
    (run,) = server.runs.values()
    assert own_keys(run.history) == [{"before": 1}, *result.metrics, {"after": 1}]
    assert (run.config["seed"], run.config["pgtrain"]["seed"]) == ("theirs", 0)
    assert (checkpoint.read(result.folder)["progress"]["run_id"], "last.ckpt" in run.files) == (
        opened.id,
        True,
    )


@pytest.mark.slow
@pytest.mark.parametrize("opens_a_run", [True, False])
def test_inside_an_agents_function(server, wandb, monkeypatch, opens_a_run):
    def trial():
        results.append(train(steps=1e5, seed=wandb.init().config.seed if opens_a_run else 0, logger="wandb"))

    for name in ("WANDB_DIR", "WANDB_ENTITY", "WANDB_PROJECT"):  # The agent leaves them set.
        monkeypatch.setenv(name, "")
        monkeypatch.delenv(name)
    server.commands, results = [{"type": "run", "run_id": "picked", "args": {"seed": {"value": 3}}}], []
    wandb.agent("me/pgtrain/sweep", trial, count=1)
    run = server.runs["picked"]
    assert (len(server.runs), run.sweep, run.exit_code) == (1, "sweep", 0)
    assert run.summary["objective"] == results[0].summary["objective"]


def test_lightnings_own_logger_gets_a_run_for_each_job(cli, server, wandb):
    named = "logger._target_=lightning.pytorch.loggers.WandbLogger"
    cli("train", "-m", "steps=1e5", "log_points=2", "logger=custom", named, "seed=0,1", "out=sweep")
    assert [run.config["seed"] for run in server.runs.values()] == [0, 1]
    for run in server.runs.values():
        assert [row["trainer/global_step"] for row in run.history if "objective" in row] == [0, 5e4, 1e5]
        assert {"recommended_objective", "curve"} <= run.summary.keys()
