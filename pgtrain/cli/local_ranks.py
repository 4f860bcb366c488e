"""Start this machine's other ranks, as early as possible, so that they all import and compile at once."""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pgtrain.training import cluster

FOLLOWER = "PGTRAIN_FOLLOWER"


def _free_port() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def _end_with_the_leader() -> None:
    """The leader holds this process's standard input open for as long as it lives."""
    if sys.platform == "win32":  # A read that waits on it there can keep libraries from loading.
        import _winapi

        leader = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(os.environ[FOLLOWER]))
        _winapi.WaitForSingleObject(leader, _winapi.INFINITE)
    else:
        os.read(0, 1)
    os._exit(1)


@contextmanager
def started(trainer: dict[str, Any], overrides: list[str]) -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether one has failed. Each rank keeps to its own share of the cores."""
    devices, nodes = trainer.get("devices"), trainer.get("num_nodes", 1)
    if FOLLOWER in os.environ:
        threading.Thread(target=_end_with_the_leader, daemon=True).start()
    if cluster.is_launched() or type(devices) is not int or not 1 < devices <= 1024:
        yield lambda: False
        return
    import torch

    before, threads = dict(os.environ), torch.get_num_threads()
    if nodes == 1:
        os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=_free_port())
    os.environ.setdefault("OMP_NUM_THREADS", str(max(threads // devices, 1)))
    os.environ["LOCAL_RANK"] = "0"
    torch.set_num_threads(int(os.environ["OMP_NUM_THREADS"]))
    followers = [
        subprocess.Popen(
            [sys.executable, "-P", "-m", "pgtrain", "train", "--run", *overrides],
            env=os.environ | {"LOCAL_RANK": str(rank), FOLLOWER: str(os.getpid())},
            stdin=subprocess.PIPE,
        )
        for rank in range(1, devices)
    ]
    cores = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
    processes = [0, *(follower.pid for follower in followers)] if len(cores) >= devices else []
    for rank, process in enumerate(processes):
        os.sched_setaffinity(
            process, cores[rank * len(cores) // devices : (rank + 1) * len(cores) // devices]
        )
    try:
        yield lambda: any(follower.poll() for follower in followers)
    finally:
        for follower in followers:
            follower.kill()
            follower.communicate()
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        os.environ.clear()
        os.environ.update(before)
        torch.set_num_threads(threads)
        if cores:
            os.sched_setaffinity(0, cores)
