"""The `pgtrain` command. It imports nothing heavy until a command needs it."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from pgtrain.cli.dispatch import carry_out, exit_status
from pgtrain.core.checks import InputError, suggestion

if TYPE_CHECKING:
    from pgtrain.cli.loading import Loader

HELP, SWEEP = ("-h", "--help"), ("-m", "--multirun")
COMMANDS = {
    "train": "train a policy",
    "evaluate": "score a checkpoint against the optimum and the baselines",
    "solve": "find the optimal objective and policy of an enumerable model",
    "diagnose": "measure each estimator's bias and variance, and recommend one",
    "plan": "find the best action now, by sample trees",
    "compare": "tabulate and plot several runs, over their seeds",
    "export": "write a checkpoint's policy as ONNX and as a decision table",
    "decide": "write a checkpoint's actions for the states in a CSV or a workbook",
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
    from pgtrain.cli.arguments import read
    from pgtrain.cli.composing import composition_of_whole
    from pgtrain.cli.loading import Loader

    loader = Loader(read(command, arguments))
    if loader.line.is_plain:  # `hydra.main` would only compose it twice more.
        carry_out(composition_of_whole(loader, loader.load(loader.overrides)))
    else:
        _run_under_hydra(loader)


def _run_under_hydra(loader: "Loader") -> None:
    from hydra.types import RunMode

    from pgtrain.cli import application
    from pgtrain.cli.sweep import Sweep

    flags, master = loader.line.flags, loader.load(loader.overrides, RunMode.MULTIRUN)
    is_a_sweep = "--multirun" in flags or (master.hydra.mode == RunMode.MULTIRUN and "--run" not in flags)
    if flags.keys() & application.SHOWING:
        application.show(loader, Sweep(loader, master).first_job() if is_a_sweep else loader.overrides)
    elif is_a_sweep:
        Sweep(loader, master).run()
    else:
        application.run_once(loader)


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
        return exit_status(lambda: _run(command, rest))
    return 0


def program(*leading: str) -> NoReturn:
    """`main` as a whole process. The collector is kept off torch's million objects, which saves seconds."""
    gc.set_threshold(200_000, 50, 50)
    arguments = [*leading, *sys.argv[1:]]
    if arguments[:1] == ["solve"]:  # It multiplies no dense matrices, and idle BLAS threads spin on a core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main(arguments)
    gc.freeze()
    sys.exit(status)
