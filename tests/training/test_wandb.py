"""Weights & Biases, offline and against a loopback server that never answers."""

import json
import socket

from helpers import QUICK, rows_of, summary_of
from wandb_files import records


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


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
    history = [values(record.history.item) for record in found if record.HasField("history")]
    assert [{key: row[key] for key in row if key[0] != "_"} for row in history] == rows_of("run")
    summary = values(item for record in found for item in record.summary.update)
    assert summary["optimum"] == summary_of("run")["optimum"]
    assert "last.ckpt" in [file.path for record in found for file in record.files.files]


def test_a_silent_server_costs_no_results(cli, monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.delenv("WANDB_MODE")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("NETRC", str(tmp_path / "none"))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.getsockname()[1]}")
        printed = cli("train", *QUICK, "logger=wandb", "out=run")
    assert "the server did not answer" in printed.err
    assert sum(record.HasField("history") for record in records("run")) == len(rows_of("run"))
