"""A stand-in for W&B's server, on a loopback port. It keeps runs and files, and hands out a sweep's runs."""

import gzip
import json
import re
import threading
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PROJECT = {"id": "p", "name": "pgtrain", "entity": {"id": "e", "name": "me"}}


@dataclass
class Stored:
    exists: bool = False
    sweep: str | None = None
    exit_code: int | None = None
    config: dict = field(default_factory=dict)
    summary: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    files: dict = field(default_factory=dict)


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs = defaultdict(Stored)
        self.sweep, self.commands = "", []
        self.stop_is_pressed = self.is_down = False

    def handle_error(self, *_):
        """A client may hang up."""

    def graphql(self, query, given):
        operation = re.search(r"(?:query|mutation)\s+(\w+)", query)
        return getattr(self, f"on_{operation and operation[1]}", lambda _: {})(given)

    def on_Viewer(self, _):
        viewer = {"id": "v", "entity": "me", "username": "me", "flags": "{}", "teams": {"edges": []}}
        return {"viewer": viewer}

    on_GetViewer = on_GetDefaultEntity = on_Viewer

    def on_UpsertBucket(self, given):
        name = given.get("name") or given["id"]
        run = self.runs[name]
        is_new, run.exists, run.sweep = not run.exists, True, given.get("sweep") or run.sweep
        run.config |= {key: item["value"] for key, item in json.loads(given.get("config") or "{}").items()}
        bucket = {"id": name, "name": name, "displayName": name, "project": PROJECT, "sweepName": run.sweep}
        return {
            "upsertBucket": {"bucket": bucket | {"historyLineCount": len(run.history)}, "inserted": is_new}
        }

    def on_RunResumeStatus(self, given):
        run = self.runs[given["name"]]
        bucket = {
            "id": given["name"],
            "name": given["name"],
            "summaryMetrics": json.dumps(run.summary),
            "historyLineCount": len(run.history),
            "historyTail": json.dumps([json.dumps(row) for row in run.history[-1:]]),
            "logLineCount": 0,
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "config": "{}",
            "wandbConfig": '{"t": 1}',
        }
        return {"model": PROJECT | {"bucket": bucket if run.exists else None}}

    def on_RunStoppedStatus(self, _):
        return {"project": {"run": {"stopped": self.stop_is_pressed}}}

    def on_CreateRunFiles(self, given):
        files = [{"name": name, "uploadUrl": f"{self.url}/{given['run']}/{name}"} for name in given["files"]]
        return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}

    def on_SweepWithRuns(self, given):
        return {"project": {"sweep": {"name": given["sweep"], "config": self.sweep, "runs": {"edges": []}}}}

    def on_CreateAgent(self, _):
        return {"createAgent": {"agent": {"id": "agent"}}}

    def on_Heartbeat(self, _):
        commands, self.commands = self.commands, []
        return {"agentHeartbeat": {"agent": {"id": "agent"}, "commands": json.dumps(commands)}}

    def stream(self, name, sent):
        run, files = self.runs[name], sent.get("files", {})
        if history := files.get("wandb-history.jsonl"):
            run.history[history["offset"] :] = map(json.loads, history["content"])
        if summary := files.get("wandb-summary.json"):
            run.summary = json.loads(summary["content"][-1])
        if sent.get("complete"):
            run.exit_code = sent.get("exitcode", 0)
        return {"limits": {}, "stopped": self.stop_is_pressed}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _body(self):
        data = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(data) if self.headers.get("Content-Encoding") == "gzip" else data

    def _reply(self, answer):
        data = json.dumps(answer).encode()
        self.send_response(503 if self.server.is_down else 200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def do_POST(self):
        body = self._body()
        if self.server.is_down:
            self._reply({})
        elif self.path.endswith("/graphql"):
            sent = json.loads(body)
            self._reply({"data": self.server.graphql(sent["query"], sent.get("variables") or {})})
        elif self.path.endswith("/file_stream"):
            self._reply(self.server.stream(self.path.split("/")[-2], json.loads(body)))
        else:
            self._reply({})

    def do_PUT(self):
        _, run, name = self.path.split("/", 2)
        self.server.runs[run].files[name] = self._body()
        self._reply({})


@contextmanager
def serving(monkeypatch, home):
    """A server, with W&B in this process and its children logged in to it."""
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        monkeypatch.delenv("WANDB_MODE")
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        for name in ("NETRC", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
            monkeypatch.setenv(name, str(home / name.lower()))
        try:
            yield server
        finally:
            server.shutdown()
