"""`-m`: one job for each combination of values, each in its own folder, through one of Hydra's launchers."""

import itertools
import re
import shlex
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from pgtrain.checks import InputError, first_line
from pgtrain.cli import config
from pgtrain.cli.dispatch import as_a_command, execute
from pgtrain.files import CONFIG
from pgtrain.reports.tables import aligned
from pgtrain.training import folder

MOST_JOBS = 10_000
LAUNCHERS = {"joblib": "joblib", "submitit_local": "submitit", "submitit_slurm": "submitit"}


def values_of(override: str) -> list[str]:
    """An override with several values, as several overrides."""
    key, _, value = override.partition("=")
    if key.lstrip("+") in config.PATH_KEYS and not value.startswith(("'", '"')):
        return [f"{key}={item}" for item in value.split(",")]
    config.for_hydra(override)
    try:
        parsed = OverridesParser.create().parse_override(override)
        if not parsed.is_sweep_override():
            return [override]
        return [f"{key}={item}" for item in itertools.islice(parsed.sweep_string_iterator(), MOST_JOBS + 1)]
    except HydraException as error:
        raise config.explain(error) from error


@dataclass
class Jobs:
    """Hydra sweeps over a job's number alone, so that a job reads its overrides as any command does."""

    command: str
    overrides: list[list[str]]
    folders: list[Path]

    def __call__(self, numbered: DictConfig) -> str:
        """Run one job, and return why it failed, or nothing."""
        overrides, home = self.overrides[numbered.job], self.folders[numbered.job]
        if self.command == "train" and (home / "last.ckpt").exists():  # Slurm has queued it again.
            overrides = [*overrides, f"resume={home}"]
        print(f"\njob {numbered.job + 1} of {len(self.folders)}: {home.name}", flush=True)
        try:
            with as_a_command():
                execute(self.command, overrides)
        except Exception as error:
            reason = (
                str(error)
                if isinstance(error, InputError)
                else f"{type(error).__name__}: {first_line(error)}"
            )
            if not (home / CONFIG).exists():
                folder.claim(home, config.compose(self.command, overrides))
            folder.record_failure(home, reason)
            return reason
        return ""


def _launch(jobs: Jobs, home: Path, launcher: list[str]) -> list[str]:
    settings = [f"hydra.sweep.dir={config.quoted(str(home / '.launcher'))}", *launcher]
    try:
        with hydra.initialize_config_dir(str(config.FOLDER), version_base="1.3"):
            engine = GlobalHydra.instance().hydra
        assert engine is not None
        batches = engine.multirun("sweep", jobs, [f"job=range({len(jobs.folders)})", *settings], False)
    except (HydraException, OmegaConfBaseException) as error:
        raise config.explain(error) from error
    except Exception as error:
        raise InputError(
            f"The launcher failed ({first_line(error)}): pgtrain compare {home} lists the runs."
        ) from error
    return [job.return_value for batch in batches for job in batch]


def run(command: str, arguments: list[str]) -> None:
    given = {key: value for key, _, value in (item.partition("=") for item in arguments)}
    out = given.get("out") or given.get("hydra.sweep.dir")
    rest = [item for item in arguments if item.partition("=")[0] not in ("out", "hydra.sweep.dir")]
    launcher = [item for item in rest if re.match(r"\+*hydra[./]", item)]
    if (extra := LAUNCHERS.get(given.get("hydra/launcher", ""))) and not find_spec(
        f"hydra_plugins.hydra_{extra}_launcher"
    ):
        raise InputError(f'This launcher is an extra: pip install "pgtrain[{extra}]".')
    axes = [values_of(item) for item in rest if item not in launcher]
    combinations = [list(item) for item in itertools.islice(itertools.product(*axes), MOST_JOBS + 1)]
    if not 0 < len(combinations) <= MOST_JOBS:
        raise InputError(f"A sweep takes from 1 to {MOST_JOBS:,} jobs: change its values.")
    configs = [config.compose(command, [*overrides, "out=null"]) for overrides in combinations]
    home = folder.claim(
        out.strip("'\"") if out else folder.fresh_name("sweep"), {command: arguments}, folder.SWEEP
    )

    folders = []
    for number, (overrides, composed) in enumerate(zip(combinations, configs, strict=True)):
        varied = "_".join(item for item, axis in zip(overrides, axes, strict=True) if len(axis) > 1)
        name = re.sub(r"[^\w.]+", "-", varied)[:80].strip("-")
        folders.append(home / f"{number:0{len(str(len(configs) - 1))}}_{name}".rstrip("_"))
        overrides.append(f"out={folders[-1]}")
        if composed.get("logger", {}).get("group", "") is None:
            overrides.append(f"logger.group={config.quoted(home.absolute().name)}")
    failures = _launch(Jobs(command, combinations, folders), home, launcher)
    print(
        "\n"
        + aligned(
            (str(job), f"failed: {why}" if why else "done")
            for job, why in zip(folders, failures, strict=True)
        )
    )
    if command == "train":
        print(f"To compare them: pgtrain compare {shlex.quote(str(home))}")
    if any(failures):
        raise InputError(f"{sum(map(bool, failures))} of {len(folders)} jobs failed: see the list above.")
