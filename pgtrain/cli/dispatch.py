"""Run one command in this process."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path


@contextmanager
def as_a_command() -> Iterator[None]:
    """Show pgtrain's messages, and find the user's own modules."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Some terminals lack symbols such as ±.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # It goes last, so that none of its files hides a library.
    log = logging.getLogger("pgtrain")
    before, log.handlers = log.handlers, [logging.StreamHandler()]
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.handlers = before


def execute(command: str, overrides: list[str]) -> None:
    from pgtrain.cli import config
    from pgtrain.storage.folder import check_free

    composed = config.compose(command, overrides)
    run = import_module(f"pgtrain.cli.{command}").run
    if command == "train":  # Resuming and starting ranks need what was typed, not only what it came to.
        run(composed, overrides)
    else:
        check_free(composed.get("out"), None)
        run(composed)
