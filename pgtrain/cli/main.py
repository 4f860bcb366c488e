"""The `pgtrain` command. It imports nothing heavy until a command needs it."""

import gc
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from pgtrain.cli.arguments import read
from pgtrain.cli.dispatch import as_a_command, execute
from pgtrain.inputs.checks import InputError, suggestion

HELP, SWEEP = ("-h", "--help"), ("-m", "--multirun")
COMMANDS = {
    "train": "train a policy",
    "evaluate": "score a checkpoint against the optimum and the baselines",
    "solve": "find the optimal objective and policy of an enumerable model",
    "diagnose": "measure each estimator's bias and variance, and recommend one",
    "plan": "find the best action now, by sample trees",
    "compare": "tabulate and plot several runs, over their seeds",
    "export": "write a checkpoint's policy as ONNX and as a decision table",
    "check": "look for the usual mistakes in an environment",
}


def usage() -> str:
    commands = "\n".join(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items())
    return (
        f"usage: pgtrain COMMAND [key=value ...]\n\n{commands}\n\n"
        "example: pgtrain train env=admission algo=truncated steps=1e6\n"
        "sweep:   pgtrain train -m seed=0,1,2 algo=discounted,sf2\n"
        "pgtrain COMMAND --help lists that command's keys."
    )


def _run(command: str, arguments: list[str]) -> None:
    if command not in COMMANDS:
        raise InputError(f"Unknown command {command}: {suggestion(command, COMMANDS)}")
    line = read(arguments)
    overrides = line.overrides
    if command == "compare":
        overrides = _with_folders_as_a_key(overrides)
    if "--help" in line.flags:
        from pgtrain.cli import config

        print(f"pgtrain {command}: {COMMANDS[command]}.\n\n{config.help_text(command, overrides)}")
    elif "--multirun" in line.flags:
        from pgtrain.cli import sweep

        sweep.run(command, overrides)
    else:
        execute(command, overrides)


def _with_folders_as_a_key(arguments: list[str]) -> list[str]:
    from pgtrain.cli.config import quoted

    folders = [item for item in arguments if "=" not in item or Path(item).exists()]
    rest = [item for item in arguments if item not in folders]
    return [f"runs=[{','.join(map(quoted, folders))}]", *rest] if folders else rest


def main(arguments: Sequence[str] | None = None) -> int:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in SWEEP and rest:
        command, rest = rest[0], [command, *rest[1:]]
    if command == "--version":
        from importlib import metadata

        print(metadata.version("pgtrain"))
    elif command in HELP:
        print(usage())
    else:
        try:
            with as_a_command():
                _run(command, rest)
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


def program(*leading: str) -> NoReturn:
    """`main` as a whole process. The collector is kept off torch's million objects, which saves seconds."""
    gc.set_threshold(200_000, 50, 50)
    status = main([*leading, *sys.argv[1:]])
    gc.freeze()
    sys.exit(status)
