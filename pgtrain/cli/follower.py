"""One of this machine's further ranks. The first rank starts it, and sends it the command's config."""

import gc
import os
import pickle
import sys
import threading

from pgtrain.cli.dispatch import carry_out, exit_status


def _end_with_the_leader(pipe: int) -> None:
    """The leader holds the pipe open for as long as it lives."""
    os.read(pipe, 1)
    os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(200_000, 50, 50)
    sys.path[:], composed = pickle.load(sys.stdin.buffer)
    pipe = os.dup(0)  # On Windows, a read that waits on standard input keeps libraries from loading.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_the_leader, args=(pipe,), daemon=True).start()
    sys.exit(exit_status(lambda: carry_out(composed)))
