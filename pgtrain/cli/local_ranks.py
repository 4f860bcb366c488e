"""Start this machine's other ranks, as early as possible, so that they all import and compile at once."""

import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pgtrain.cli.composing import Composition
from pgtrain.cli.config import Config
from pgtrain.training import cluster


def _free_port() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


@contextmanager
def started(trainer: Config, composed: Composition) -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether one has failed. Each rank keeps to its own share of the cores."""
    devices, nodes = trainer.get("devices"), trainer.get("num_nodes", 1)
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
            [sys.executable, "-P", "-m", "pgtrain.cli.follower"],
            env=os.environ | {"LOCAL_RANK": str(rank)},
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
        for follower in followers:
            assert follower.stdin
            with suppress(BrokenPipeError):  # It has failed, which is noticed below.
                pickle.dump((sys.path, composed), follower.stdin)
                follower.stdin.flush()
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
