"""Compile a command's loops on a second core, while this process does something else.

A forked copy prepares the same work and throws it away. All that it leaves is machine code in the cache, so
nothing depends on how far it gets. Where forking is unsafe, as on macOS, the command compiles for itself.
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from pgtrain.compiler.threads import thread_count
from pgtrain.training import cluster

LONGEST_SECONDS = 60
"""After this the copy ends by itself, in case the command was killed."""


@contextmanager
def compiling_ahead(prepare: Callable[[], None], is_worthwhile: bool) -> Iterator[None]:
    copy = None
    if is_worthwhile and sys.platform == "linux" and thread_count() > 1 and not cluster.is_launched():
        with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            copy = os.fork()
    if copy == 0:
        _in_the_copy(prepare)
    try:
        yield
    finally:
        if copy:
            with suppress(OSError):
                os.kill(copy, signal.SIGKILL)
                os.waitpid(copy, 0)


def _in_the_copy(prepare: Callable[[], None]) -> NoReturn:
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(LONGEST_SECONDS)
        for stream in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        prepare()
    finally:
        os._exit(0)
