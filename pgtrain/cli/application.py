"""A command as a Hydra application: its flags, callbacks, launchers and sweepers are Hydra's own."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from pgtrain.cli.composing import composition_of, keys_for_training
from pgtrain.cli.dispatch import carry_out
from pgtrain.cli.escaping import quoted
from pgtrain.cli.explaining import explained
from pgtrain.cli.loading import UNSETTLED, VERSION_BASE, Loader, as_current, holds_the_time, search_path
from pgtrain.core.checks import InputError, suggestion
from pgtrain.storage import folder
from pgtrain.training import cluster

SHOWING = ("--help", "--hydra-help", "--cfg", "--info")


class _Refusal(BaseException):
    """Carries an InputError past Hydra, which would print a report of its own."""


def call_hydra(loader: Loader, task: Callable[[DictConfig], Any], arguments: list[str]) -> None:
    """`hydra.main` reads the command line from sys.argv, and with HYDRA_FULL_ERROR it lets errors through."""
    root, typed, current = logging.getLogger(), sys.argv, HydraConfig.instance().cfg
    handlers, level = root.handlers[:], root.level
    sys.argv = [typed[0], *arguments]
    try:
        with search_path(loader.line) as main, env_override({"HYDRA_FULL_ERROR": "1"}):
            hydra.main(main, loader.line.config_name, VERSION_BASE)(task)()
    finally:
        sys.argv, root.handlers, HydraConfig.instance().cfg = typed, handlers, current
        root.setLevel(level)


def show(loader: Loader, overrides: list[str]) -> None:
    """`--help`, `--cfg` and `--info`, which write nothing and run nothing."""
    flags = {flag: value for flag, value in loader.line.flags.items() if flag not in ("--multirun", "--run")}
    if "--cfg" in flags and "--info" in flags:
        raise InputError("--cfg and --info each print and stop: give one of them.")
    if (package := flags.get("--package", "_global_")) != "_global_":
        _check_package(loader.load(overrides), package)
    typed = [f"{flag}={value}" if value else flag for flag, value in flags.items()]
    with explained(loader.line):
        call_hydra(loader, lambda _: None, [*typed, *overrides])


def _check_package(node: Any, package: str) -> None:
    for name in package.split("."):
        names = [*node] if isinstance(node, DictConfig) else []
        if name not in names:
            raise InputError(
                f"The config has no {package}: {suggestion(name, names) if names else 'check it.'}"
            )
        node = OmegaConf.select(node, name, throw_on_resolution_failure=False)


def named_folder(loader: Loader, whole: DictConfig, hydras_key: str) -> tuple[str, Path] | None:
    """The key that names the output folder, which is `out` or Hydra's own, and that folder."""
    given = loader.given(whole.hydra)
    with as_current(whole), explained(loader.line):
        if hydras_key in given.keys and "out" not in given.typed:
            return hydras_key, Path(str(whole.hydra[hydras_key.split(".")[1]].dir)).expanduser()
        is_ours = "out" not in keys_for_training(loader.line.command, whole.hydra, given)
        out = whole.get("out") if is_ours else None
    return None if out is None or UNSETTLED in str(out) else ("out", Path(str(out)).expanduser())


def run_once(loader: Loader) -> None:
    """Hydra's output folder and `out` are one and the same."""
    whole = loader.load(loader.overrides)
    for item in (item for item in loader.overrides if item.startswith(("hydra/launcher", "hydra/sweeper"))):
        raise InputError(f"{item} is for a sweep: add -m.")
    key, place = named_folder(loader, whole, "hydra.run.dir") or (None, None)
    with as_current(whole), explained(loader.line):
        resumed = whole.get("resume") if loader.line.command == "train" else None
    typed = loader.given(whole.hydra).typed
    if resumed is not None and "resume" in typed and key not in typed:
        place = None  # One in a file says where the run began, and asks for no branch.
    started_in = Path.cwd()

    def task(job: DictConfig) -> None:
        settings = HydraConfig.get()
        try:
            composed = composition_of(loader, job, settings)
            composed.is_dated |= key != "out" and holds_the_time(whole.hydra.run)
            is_open = composed.config.get("out", "") is None and resumed is None
            if "out" in composed.config and (place or is_open):
                composed = composed.with_keys(out=home if Path.cwd() == started_in else started_in / home)
            carry_out(composed)
        except InputError as error:
            raise _Refusal from error

    with _output_folder(loader.line.command, place, resumed) as home:
        is_new = resumed is None and cluster.is_first_rank() and not cluster.variable("SLURM_RESTART_COUNT")
        if place and is_new and loader.line.command != "export":
            folder.check_unused(place)  # Hydra may be asked to write its own files there.
        settled = [f"hydra.run.dir={quoted(home)}", "hydra.mode=RUN"]
        loader.implied += settled
        try:
            call_hydra(loader, task, [*loader.overrides, *settled])
        except _Refusal as refusal:
            raise InputError(str(refusal.__cause__)) from refusal.__cause__


@contextmanager
def _output_folder(command: str, place: Path | None, resumed: object) -> Iterator[Path]:
    """Hydra makes it before the command starts, so it is removed again if nothing was written."""
    is_fresh = place is None and command != "check" and cluster.is_first_rank()
    if place is None and resumed is not None and Path(str(resumed)).expanduser().is_dir():
        place, is_fresh = Path(str(resumed)).expanduser(), False
    home = Path("runs") if is_fresh else folder.check_writable(place) if place else Path()
    made = [item.absolute() for item in (home, *home.parents) if not item.exists()]
    if is_fresh:
        home = folder.fresh_name(command)
        made.insert(0, home.absolute())
    try:
        yield home
    finally:
        with suppress(OSError):
            for item in made:
                item.rmdir()
