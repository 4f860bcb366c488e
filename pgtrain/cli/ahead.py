"""Compile a run's loops on a second core, while this process imports Lightning.

A forked copy prepares the same run and throws it away. All that it leaves is machine code in the cache, so
nothing depends on how far it gets. Where forking is unsafe, as on macOS, the run compiles for itself.
"""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import torch

from pgtrain.estimators.ranks import ALONE
from pgtrain.training import cluster
from pgtrain.training.job import Job
from pgtrain.training.starting import start

LONGEST_SECONDS = 60
"""After this the copy ends by itself, in case the run was killed."""


def _is_worthwhile(job: Job) -> bool:
    has_a_spare_core = sys.platform == "linux" and torch.get_num_threads() > 1 and not cluster.is_launched()
    return has_a_spare_core and "lightning" not in sys.modules and job.mdp.can_branch and not job.resumption


@contextmanager
def compiling_ahead(job: Job) -> Iterator[None]:
    copy = None
    if _is_worthwhile(job):
        with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            copy = os.fork()
    if copy == 0:
        _prepare(job)
    try:
        yield
    finally:
        if copy:
            with suppress(OSError):
                os.kill(copy, signal.SIGKILL)
                os.waitpid(copy, 0)


def _prepare(job: Job) -> NoReturn:
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(LONGEST_SECONDS)
        for stream in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        torch.set_num_threads(1)  # Its other threads were not copied.
        if job.mdp.compiles:  # Plain Python gains nothing, and may write to files.
            start(job, ALONE, None, torch.device("cpu"))
    finally:
        os._exit(0)
