"""Join the ranks of a run, through Lightning's DDP strategy."""

import ipaddress
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy
from torch import distributed
from torch.distributed import PrefixStore, TCPStore  # type: ignore[attr-defined]

from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.inputs.checks import InputError, first_line


class RankLost(InputError):
    """Another process of the run has died, or has stopped answering."""


class SharedDirections(DDPStrategy):
    """DDP without its wrapper around the module: learners sum their own directions.

    Those are small and on the CPU whatever the accelerator, so gloo carries them.
    """

    def __init__(self, timeout_seconds: float) -> None:
        super().__init__(process_group_backend="gloo", timeout=timedelta(seconds=timeout_seconds))
        self.seconds = timeout_seconds

    def configure_ddp(self) -> None:
        pass


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(host)).is_loopback and host != socket.gethostname()
    except OSError:
        return False


def _store(host: str, port: int, ranks: Ranks, timeout: timedelta) -> PrefixStore:
    """Where the ranks meet. On one machine nothing listens beyond loopback, as torch's own store would."""
    serves = not ranks.index and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
    descriptor = None
    if _is_loopback(host):
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
        descriptor = socket.create_server((host, port)).detach() if serves else None
    store = TCPStore(
        host, port, ranks.count, serves, timeout, wait_for_workers=False, master_listen_fd=descriptor
    )
    return PrefixStore(f"pgtrain/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}", store)


@contextmanager
def _new_threads_yield() -> Iterator[None]:
    """Gloo's threads would otherwise preempt this one while it holds their lock, and then spin for 3 ms."""
    if sys.platform != "linux" or os.sched_getscheduler(0) != os.SCHED_OTHER:
        yield
        return
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def join(trainer: Trainer, lost: Callable[[], bool]) -> Ranks:
    """Connect now rather than in `fit`, so that a learner can be built for its rank."""
    strategy = trainer.strategy
    if not isinstance(strategy, SharedDirections):
        return ALONE
    assert strategy.launcher
    assert strategy.cluster_environment
    try:
        strategy.launcher.launch(lambda: None, trainer=trainer)
    except ValueError as error:
        raise InputError(f"The launcher and trainer.* disagree: {first_line(error)}.") from error
    ranks, cluster = Ranks(strategy.global_rank, strategy.world_size), strategy.cluster_environment
    if distributed.is_initialized():
        return ranks
    timeout, deadline = timedelta(seconds=strategy.seconds), time.monotonic() + strategy.seconds
    try:
        store = _store(cluster.main_address, cluster.main_port, ranks, timeout)
        store.add("joined", 1)
        while (joined := store.add("joined", 0)) < ranks.count:
            if lost() or time.monotonic() > deadline:
                raise RankLost(f"Only {joined} of {ranks.count} ranks started: see the others' output.")
            time.sleep(0.02)
        with _new_threads_yield():
            distributed.init_process_group(
                "gloo", store=store, rank=ranks.index, world_size=ranks.count, timeout=timeout
            )
    except (OSError, RuntimeError) as error:
        raise RankLost(
            f"The ranks cannot meet ({first_line(error)}): check MASTER_ADDR and MASTER_PORT."
        ) from error
    return ranks


@contextmanager
def watching(ranks: Ranks) -> Iterator[None]:
    """Turn a broken connection into one line."""
    try:
        yield
    except RuntimeError as error:
        if ranks.count > 1 and (isinstance(error, distributed.DistError) or "gloo" in str(error).lower()):
            raise RankLost("Another rank has died, or did not answer within rank_timeout_seconds.") from error
        raise
