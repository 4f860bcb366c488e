"""Run one command in this process."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from pgtrain.inputs.checks import InputError
from pgtrain.inputs.names import printable


class _AsText(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        return "\n".join(map(printable, text.split("\n") if "\n" in str(record.msg) else [text]))


@contextmanager
def as_a_command() -> Iterator[None]:
    """Show pgtrain's messages, and find the user's own modules."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Some terminals lack symbols such as ±.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # It goes last, so that none of its files hides a library.
    log = logging.getLogger("pgtrain")
    before, log.handlers = log.handlers, [logging.StreamHandler()]
    log.handlers[0].setFormatter(_AsText())
    log.setLevel(logging.INFO)
    try:
        yield
    except InputError as error:
        error.args = (printable(str(error)),)
        raise
    finally:
        log.handlers = before


def execute(command: str, overrides: list[str]) -> None:
    from pgtrain.cli import config
    from pgtrain.storage.folder import check_free, check_writable

    composed = config.compose(command, overrides)
    run = import_module(f"pgtrain.cli.{command}").run
    if command == "train":  # Resuming and starting ranks need what was typed, not only what it came to.
        run(composed, overrides)
        return
    if command != "export":
        check_free(composed.get("out"), None)
    elif composed["out"] is not None:
        check_writable(composed["out"])
    if composed.get("checkpoint") is not None:
        from pgtrain.cli.saved import keep_the_runs_values

        keep_the_runs_values(composed, overrides)
    run(composed)
