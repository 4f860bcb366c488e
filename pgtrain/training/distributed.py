"""Join the ranks of a run, through Lightning's DDP strategy."""

import ipaddress
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from lightning.fabric.plugins.environments.cluster_environment import ClusterEnvironment
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy
from torch import distributed

from pgtrain.core.checks import InputError, first_line
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.training import cluster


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


class SrunTasks(LightningEnvironment):
    """Ranks that srun started. The class that Lightning has for them refuses --ntasks."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return os.environ.get("MASTER_ADDR") or cluster.srun_address()

    @property
    def main_port(self) -> int:
        return cluster.variable("MASTER_PORT") or cluster.srun_port()

    def world_size(self) -> int:
        return cluster.srun_tasks()

    def global_rank(self) -> int:
        return cluster.variable("SLURM_PROCID") or 0

    def local_rank(self) -> int:
        return cluster.variable("SLURM_LOCALID") or 0

    def node_rank(self) -> int:
        return cluster.variable("SLURM_NODEID") or 0


def with_environment(plugins: Any) -> list[Any]:
    """A trainer's plugins. Left to itself, Lightning takes any process in a Slurm job for a task of srun."""
    given = list(plugins) if isinstance(plugins, list | tuple) else [plugins] if plugins else []
    if any(isinstance(plugin, ClusterEnvironment) for plugin in given):
        return given
    if cluster.srun_tasks():
        return [*given, SrunTasks()]
    if "SLURM_NTASKS" in os.environ and not TorchElasticEnvironment.detect():
        return [*given, LightningEnvironment()]
    return given


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(host)).is_loopback and host != socket.gethostname()
    except OSError:
        return False


def _loopback_interface() -> str | None:
    """`lo` on Linux, and `lo0` on macOS and the BSDs."""
    try:
        return next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None)
    except (AttributeError, OSError):
        return None


def _store(host: str, port: int, ranks: Ranks, timeout: timedelta) -> Any:
    """Where the ranks meet. On one machine nothing listens beyond loopback, as torch's own store would.

    On Windows torch's own way stands: it has no libuv there, and a socket is no file descriptor.
    """
    is_windows = sys.platform == "win32"
    serves = not ranks.index and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
    options: dict[str, Any] = {"use_libuv": os.environ.get("USE_LIBUV", "0" if is_windows else "1") == "1"}
    if _is_loopback(host) and not is_windows:
        if interface := _loopback_interface():
            os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
        if serves:
            options["master_listen_fd"] = socket.create_server((host, port)).detach()
    stores: Any = distributed  # Some builds of torch lack these classes.
    store = stores.TCPStore(host, port, ranks.count, serves, timeout, wait_for_workers=False, **options)
    return stores.PrefixStore(f"pgtrain/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}", store)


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
    if not distributed.is_available():
        raise InputError("This build of torch has no torch.distributed: remove trainer.devices.")
    assert strategy.launcher
    assert strategy.cluster_environment
    try:
        strategy.launcher.launch(lambda: None, trainer=trainer)
    except ValueError as error:
        raise InputError(f"The launcher and trainer.* disagree: {first_line(error)}.") from error
    ranks, place = Ranks(strategy.global_rank, strategy.world_size), strategy.cluster_environment
    if distributed.is_initialized():
        return ranks
    timeout, deadline = timedelta(seconds=strategy.seconds), time.monotonic() + strategy.seconds
    try:
        store = _store(place.main_address, place.main_port, ranks, timeout)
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
