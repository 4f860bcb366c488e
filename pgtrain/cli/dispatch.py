"""Run one command in this process."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from pgtrain.core.checks import InputError
from pgtrain.core.names import printable

if TYPE_CHECKING:
    from pgtrain.cli.composing import Composition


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


def exit_status(command: Callable[[], None]) -> int:
    """Run it as a command, which reports a mistake in one line."""
    try:
        with as_a_command():
            command()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except SystemExit as stop:
        if not isinstance(stop.code, int):
            raise
        return stop.code
    return 0


def carry_out(composed: "Composition") -> None:
    from pgtrain.cli import requeued
    from pgtrain.training import cluster, requeueing

    if cluster.is_first_rank():
        for remark in composed.remarks:
            logging.getLogger(__name__).warning("warning: %s", remark)
    with requeueing.attempt(requeued.identity(composed), can_go_on=composed.command == "train"):
        if left := requeued.what_is_left(composed):
            _run(left)


def _run(composed: "Composition") -> None:
    from pgtrain.storage.folder import check_free, check_writable

    command, config = composed.command, composed.config
    run = import_module(f"pgtrain.cli.{command}").run
    if command == "train":  # Resuming and starting ranks need what was typed, not only what it came to.
        run(composed)
        return
    if command != "export":
        check_free(config.get("out"), None)
    elif config["out"] is not None:
        check_writable(config["out"])
    if config.get("checkpoint") is not None:
        from pgtrain.cli.saved import keep_the_runs_values

        keep_the_runs_values(config, composed.keys)
    run(config)
