"""Run one command in this process."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from pgtrain.inputs.checks import InputError
from pgtrain.inputs.names import printable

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


def execute(command: str, overrides: list[str]) -> None:
    from pgtrain.cli.composing import Composition
    from pgtrain.cli.interpolation import with_the_time

    carry_out(Composition(command, with_the_time(overrides)))


def carry_out(composed: "Composition") -> None:
    from hydra.core.utils import env_override

    from pgtrain.cli import requeued
    from pgtrain.training import cluster, requeueing

    if cluster.is_first_rank():
        composed.warn()
    with requeueing.attempt(requeued.identity(composed), can_go_on=composed.command == "train"):
        if left := requeued.what_is_left(composed):
            with env_override({key: str(value) for key, value in left.hydra("job.env_set").items()}):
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
