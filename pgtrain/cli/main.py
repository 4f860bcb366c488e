"""The `pgtrain` command. It imports nothing heavy until a command needs it."""

import io
import logging
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from pathlib import Path

from pgtrain.checks import InputError, suggestion

COMMANDS = {
    "train": "train a policy",
    "evaluate": "score a checkpoint against the optimum and the baselines",
    "solve": "find the optimal objective and policy of an enumerable model",
    "diagnose": "measure each estimator's bias and variance, and recommend one",
    "plan": "find the best action now, by sample trees",
    "export": "write a checkpoint's policy as ONNX and as a decision table",
    "check": "look for the usual mistakes in an environment",
}


def usage() -> str:
    commands = "\n".join(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items())
    return (
        f"usage: pgtrain COMMAND [key=value ...]\n\n{commands}\n\n"
        "example: pgtrain train env=admission algo=truncated steps=1e6\n"
        "pgtrain COMMAND --help lists that command's keys."
    )


def run(command: str, overrides: list[str]) -> None:
    if command not in COMMANDS:
        raise InputError(f"Unknown command {command}: {suggestion(command, COMMANDS)}")
    from pgtrain.cli import config

    if {"-h", "--help"} & set(overrides):
        print(f"pgtrain {command}: {COMMANDS[command]}.\n")
        print(config.help_text(command, [item for item in overrides if item not in ("-h", "--help")]))
        return
    if str(Path.cwd()) not in sys.path:  # The user's own modules. They go last, so that none hides a library.
        sys.path.append(str(Path.cwd()))
    composed = config.compose(command, overrides)
    import_module(f"pgtrain.cli.{command}").run(composed)


def main(arguments: Sequence[str] | None = None) -> int:
    command, *overrides = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(metadata.version("pgtrain") if command == "--version" else usage())
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Some terminals lack symbols such as ±.
    log, handler = logging.getLogger("pgtrain"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        run(command, overrides)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        log.removeHandler(handler)
    return 0
