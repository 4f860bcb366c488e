"""A worker process. It holds copies of a simulator, and answers pickled calls on its standard streams."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import IO, Any

from pgtrain.core.blame import blamed
from pgtrain.core.checks import InputError


def send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _fit_to_send(error: BaseException) -> BaseException:
    """The error itself with its traceback as a note, or else one line about it."""
    if isinstance(error, InputError):
        return InputError(str(error))
    with suppress(Exception):
        error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        copy: BaseException = pickle.loads(pickle.dumps(error))
        return copy
    return blamed("The simulator", error)


def _end_with(parent: int) -> None:
    """A closed pipe ends the worker too, unless its simulator is in a loop that never ends."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def serve() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2"):  # The run decides when to stop, and saves first.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    gc.set_threshold(200_000, 50, 50)  # As the command does. Ciw keeps a record of every customer.
    copies: Any = None
    with suppress(EOFError, OSError):
        while True:
            released, method, arguments = pickle.load(calls)
            try:
                for number in released:
                    copies.release(number)
                if method == "load":
                    sys.path[:], pickled = arguments
                    copies, answer = pickle.loads(pickled)(), None
                else:
                    answer = getattr(copies, method)(*arguments)
            except BaseException as error:
                answer = _fit_to_send(error)
            send(answers, answer)
    if copies:
        copies.close()


if __name__ == "__main__":
    serve()
