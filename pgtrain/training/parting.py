"""End a run that was stopped or has failed: save what can be saved, and say how to go on."""

import logging
from collections.abc import Callable
from pathlib import Path

from pgtrain.checks import InputError
from pgtrain.files import LAST
from pgtrain.training import folder
from pgtrain.training.callbacks import Diverged
from pgtrain.training.saving import Saver
from pgtrain.training.signals import Stopped

log = logging.getLogger(__name__)


def parting(
    error: BaseException, saver: Saver, home: Path | None, how: Callable[[Path], str]
) -> BaseException:
    """The exception to end with."""
    try:
        saver.write()
    except InputError as failure:
        log.warning("warning: %s", failure)
    words = ""
    if home and saver.written_steps is not None:
        if isinstance(error, Diverged):
            words = f"{home / LAST} holds the last good policy, from step {saver.written_steps:,}."
        else:
            words = f"Saved at step {saver.written_steps:,}. To go on: {how(home)}"
    if home and isinstance(error, Exception):
        folder.record_failure(home, str(error) if isinstance(error, InputError) else repr(error))
    if isinstance(error, InputError):
        return type(error)(f"{error} {words}".strip())
    if words:
        log.warning("%s", words)
    return error.conventional() if isinstance(error, Stopped) else error
