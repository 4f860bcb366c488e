"""One of this machine's further ranks. The first rank starts it, and sends it the command's config."""

import gc
import os
import pickle
import sys
import threading

from pgtrain.cli.dispatch import carry_out, exit_status


def _end_with_the_leader(leader: int) -> None:
    """The leader holds this process's standard input open for as long as it lives."""
    if sys.platform == "win32":  # A read that waits on it there can keep libraries from loading.
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, leader), _winapi.INFINITE)
    else:
        os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(200_000, 50, 50)
    leader, sys.path[:], composed = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_leader, args=(leader,), daemon=True).start()
    sys.exit(exit_status(lambda: carry_out(composed)))
