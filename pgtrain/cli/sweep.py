"""`-m`: one job for each combination of values, each in its own folder, through one of Hydra's launchers."""

import itertools
import logging
import re
import shlex
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException

from pgtrain.cli import config
from pgtrain.cli.sweep_jobs import DONE, Jobs
from pgtrain.inputs.checks import InputError, first_line
from pgtrain.inputs.names import printable
from pgtrain.reports.terminal import aligned
from pgtrain.storage import folder
from pgtrain.storage.files import SWEEP
from pgtrain.training.signals import Stopped, StopRequest

log = logging.getLogger(__name__)
MOST_JOBS = 10_000
EXTRAS = {"joblib": "joblib", "submitit_local": "submitit", "submitit_slurm": "submitit"}


def _hydra() -> Any:
    with hydra.initialize_config_dir(str(config.FOLDER), version_base="1.3"):
        return GlobalHydra.instance().hydra


def _values_of(override: str, loader: Any) -> list[str]:
    """An override with several values, as several overrides."""
    key, _, value = override.partition("=")
    config.for_hydra(override)
    if key.lstrip("+") in config.PATH_KEYS and not value.startswith(("'", '"')):
        return [f"{key}={item}" for item in value.split(",")]
    parsed = OverridesParser.create(loader).parse_overrides([override])[0]
    if not parsed.is_sweep_override():
        return [override]
    return [f"{key}={item}" for item in itertools.islice(parsed.sweep_string_iterator(), MOST_JOBS + 1)]


def _names(axes: list[list[str]], combinations: list[list[str]]) -> list[str]:
    names = []
    for number, overrides in enumerate(combinations):
        varied = "_".join(item for item, axis in zip(overrides, axes, strict=True) if len(axis) > 1)
        plain = re.sub(r"[^\w.-]+", "-", varied)[:80].strip("-")
        names.append(f"{number:0{len(str(len(combinations) - 1))}}_{plain}".rstrip("_"))
    return names


def _home(out: str | None, plan: dict[str, Any]) -> Path:
    """A new folder, or that of the same sweep, which then goes on."""
    home = Path(out.strip("'\"")).expanduser() if out and out != "null" else folder.fresh_name("sweep")
    if (home / SWEEP).exists() and yaml.safe_load((home / SWEEP).read_bytes()) == plan:
        return home
    return folder.claim(home, plan, SWEEP)


def _launch(engine: Any, jobs: Jobs, home: Path, launcher: list[str], local: bool) -> list[str]:
    settings = [
        f"job=range({len(jobs.folders)})",
        f"hydra.sweep.dir={config.quoted(str(home / '.launcher'))}",
    ]
    # A launcher would kill its jobs at a signal, or leave them running. They are asked to save instead.
    stop = StopRequest(pass_on=(home / ".stop").touch)
    try:
        with folder.locked(home), stop.listening() if local and jobs.stop_file else nullcontext():
            (home / ".stop").unlink(missing_ok=True)
            batches = engine.multirun("sweep", jobs, [*settings, *launcher], False)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The launcher failed ({first_line(error)}): repeat the command to go on."
        ) from error
    finally:
        if stop.number:
            raise Stopped(stop.number).conventional()
    return [job.return_value for batch in batches for job in batch]


def run(command: str, arguments: list[str]) -> None:
    by_key = {item.partition("=")[0].lstrip("+"): item for item in arguments}
    places = [by_key.pop(key).partition("=")[2] for key in ("out", "hydra.sweep.dir") if key in by_key]
    launcher = [by_key.pop(key) for key in list(by_key) if re.match(r"hydra[./]", key)]
    kind = next((item.partition("=")[2] for item in launcher if item.startswith("hydra/launcher=")), "basic")
    if kind in EXTRAS and not (
        find_spec("hydra_plugins") and find_spec(f"hydra_plugins.hydra_{EXTRAS[kind]}_launcher")
    ):
        raise InputError(f'This launcher is an extra: pip install "pgtrain[{EXTRAS[kind]}]".')
    engine = _hydra()
    try:
        engine.compose_config("sweep", launcher, RunMode.MULTIRUN)
        axes = [_values_of(item, engine.config_loader) for item in by_key.values()]
    except (HydraException, OmegaConfBaseException) as error:
        raise config.explain(error) from error
    combinations = [list(item) for item in itertools.islice(itertools.product(*axes), MOST_JOBS + 1)]
    if not 0 < len(combinations) <= MOST_JOBS:
        raise InputError(f"A sweep takes from 1 to {MOST_JOBS:,} jobs: change its values.")
    configs = [config.compose(command, [*overrides, "out=null"]) for overrides in combinations]
    names = _names(axes, combinations)
    home = _home(next(iter(places), None), {"command": [command, *by_key.values()], "jobs": names})

    for overrides, composed, name in zip(combinations, configs, names, strict=True):
        overrides.append(f"out={home / name}")
        if composed.get("logger", {}).get("group", "") is None and not composed["resume"]:
            overrides.append(f"logger.group={config.quoted(home.absolute().name)}")
    jobs = Jobs(
        command, combinations, [home / name for name in names], None if kind == "basic" else home / ".stop"
    )
    try:
        outcomes = _launch(engine, jobs, home, launcher, local=kind != "submitit_slurm")
    except (KeyboardInterrupt, SystemExit):
        again = ["pgtrain", command, "-m", *by_key.values(), *launcher, f"out={home}"]
        log.warning("To go on with the whole sweep: %s", shlex.join(again))
        raise
    print("\n" + aligned(zip(map(str, jobs.folders), outcomes, strict=True)))
    if command == "train":
        print(f"To compare them: pgtrain compare {printable(shlex.quote(str(home)))}")
    if failed := sum(outcome != DONE for outcome in outcomes):
        raise InputError(f"{failed} of {len(names)} jobs failed: see the list above.")
