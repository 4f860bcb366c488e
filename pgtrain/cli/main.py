"""The `pgtrain` command. It imports nothing heavy until a command needs it."""

import gc
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from pgtrain.cli.arguments import is_a_flag, read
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
    if line.flags.keys() & {"--help", "--cfg", "--info"}:
        _show(command, overrides, line.flags)
        return
    # A config of the user's may ask for a sweep too.
    may_sweep = (
        any(is_a_flag(item) or "hydra" in item.partition("=")[0] for item in overrides)
        and "--run" not in line.flags
    )
    if "--multirun" in line.flags or may_sweep:
        from pgtrain.cli.axes import Axes

        axes = Axes(command, overrides)
        if "--multirun" in line.flags or axes.is_asked_for:
            from pgtrain.cli import sweep

            sweep.run(axes)
            return
        for item in (item for item in overrides if re.match(r"\+*hydra[./](launcher|sweep)", item)):
            raise InputError(f"{item} is for a sweep: add -m.")
    execute(command, overrides)


def _show(command: str, overrides: list[str], flags: dict[str, str]) -> None:
    from pgtrain.cli import showing
    from pgtrain.cli.axes import Axes

    axes = Axes(command, overrides)
    is_a_sweep = "--multirun" in flags or axes.is_asked_for
    if "--info" in flags:
        showing.print_info(axes.first, flags["--info"])
        return
    composed = (
        axes.sample({}) if is_a_sweep else showing.composition(command, overrides, "--resolve" in flags)
    )
    if "--help" in flags:
        print(f"pgtrain {command}: {COMMANDS[command]}.\n\n{showing.help_text(composed)}")
    else:
        text = showing.config_text(composed, flags["--cfg"], flags.get("--package"), "--resolve" in flags)
        print(text, end="")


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
