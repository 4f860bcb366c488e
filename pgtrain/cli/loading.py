"""Have Hydra load a command's config, from the user's folders first and then from the built-in one."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pgtrain.cli.arguments import CommandLine
from pgtrain.cli.config import FOLDER, GROUPS, defaults_of, key_of, section_of
from pgtrain.cli.explaining import NEEDS_A_HEADER, explained
from pgtrain.core.checks import InputError

VERSION_BASE = "1.3"
UNSETTLED = "<output_dir>"
"""Stands for Hydra's output folder until a job has one."""
OPEN_SECTIONS = ("env", "policy", "algo", "logger", "trainer", "evaluation")
"""Their keys are checked against the class that receives them, so none needs Hydra's `+`."""


class FurtherFolders(SearchPathPlugin):
    folders: ClassVar[list[str]] = []

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.folders:
            search_path.append("pgtrain", f"file://{folder}")


@contextmanager
def search_path(line: CommandLine) -> Iterator[str]:
    """Gives the first folder, which is Hydra's main one."""
    Plugins.instance().register(FurtherFolders)
    first, *FurtherFolders.folders = *line.folders, str(FOLDER)
    try:
        yield first
    finally:
        FurtherFolders.folders = []


@contextmanager
def as_current(config: DictConfig) -> Iterator[None]:
    """So that `${hydra:…}` reads from it, as in a job."""
    before = HydraConfig.instance().cfg
    HydraConfig.instance().set_config(config)
    try:
        yield
    finally:
        HydraConfig.instance().cfg = before


def holds_the_time(node: Any) -> bool:
    return "${now:" in str(OmegaConf.to_container(node))


def _store_hydras_settings(command: str) -> None:
    """As `hydra/env=pgtrain`, which ranks above Hydra's defaults and below every config of the user's."""
    template = (
        f"usage: pgtrain {command} [key=value ...]. For the flags, see --hydra-help.\n\n$APP_CONFIG_GROUPS\n"
        "Change any key with key=value. Null is a default that suits the model.\n\n$CONFIG"
    )
    settings = {
        "job": {"name": command},
        "run": {"dir": "runs/${now:%Y-%m-%d_%H-%M-%S}_${hydra.job.name}"},
        "sweep": {"dir": "runs/${now:%Y-%m-%d_%H-%M-%S}_sweep"},
        "help": {"template": template},
    }
    logs = [{"override /hydra/job_logging": "none"}, {"override /hydra/hydra_logging": "none"}]
    config = {"defaults": ["_self_", *logs], "hydra": settings}
    ConfigStore.instance().store("pgtrain", config, group="hydra/env", package="_global_")


@dataclass
class Given:
    """What the user set: the keys that were `typed`, and with those the `keys` of their own files.

    A group counts as a key where they choose from it. A built-in experiment does so too, since it stands for
    every key that it sets.
    """

    typed: set[str]
    keys: set[str] = field(default_factory=set)


class Loader:
    """Hydra's config loader for one command line.

    Attributes:
        implied: the overrides that the line calls for, such as `env=custom` beside `env._target_`.
        overrides: those and the line's own, as Hydra is to be given them.
    """

    def __init__(self, line: CommandLine) -> None:
        self.line, self.implied = line, list[str]()
        with search_path(line) as main, hydra.initialize_config_dir(main, line.command, VERSION_BASE):
            self.hydra = GlobalHydra.instance().config_loader()
        if line.is_plain:  # What is known without loading anything is enough.
            typed = _keys_of(line.overrides)
            self.implied = _implied(line.command, typed, set(defaults_of(line.command)[1]))
            self.overrides = [*self.implied, *(_forced(item) for item in line.overrides)]
            return
        _store_hydras_settings(line.command)
        self.implied = ["hydra/env=pgtrain"]
        outline = self._outline()
        keys = self.given(outline.hydra).keys | _keys_of(line.overrides)
        if more := _implied(line.command, keys, set(outline.hydra.runtime.choices)):
            self.implied += more
            outline = self._outline()
        if "hydra.output_subdir" not in keys:  # A run writes its own config.yaml.
            self.implied.append("hydra.output_subdir=null")
        varies = any(key_of(item) in GROUPS and {*",("} & {*item} for item in line.overrides)
        self.overrides = [*self.implied]
        for item in line.overrides:  # Sweepers and `override_dirname` show a + as part of the name.
            is_there = _is_open(item) and _has(outline, key_of(item)) and not varies and item[0] != "+"
            self.overrides.append(item if is_there else _forced(item))

    def _outline(self) -> DictConfig:
        """The config without the keys that were typed into open sections."""
        closed = (item for item in self.line.overrides if not _is_open(item))
        return self.load([*self.implied, *closed], RunMode.MULTIRUN)

    def load(self, overrides: list[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        """With Hydra's own settings in it. For a sweep, the keys with several values keep their defaults."""
        with explained(self.line):
            config = self.hydra.load_configuration(self.line.config_name, overrides, mode, from_shell=False)
        config.hydra.runtime.output_dir = UNSETTLED
        return config

    def given(self, settings: Any) -> Given:
        """For the config that has these `hydra` settings."""
        written: Any = OmegaConf.to_container(settings.overrides)
        overrides = [*written["hydra"], *written["task"]]
        typed = _keys_of([item for item in overrides if item not in self.implied])
        removed = tuple(f"{key_of(item)}." for item in overrides if item.startswith("~"))
        keys, usual = set(typed), defaults_of(self.line.command)[1]
        with explained(self.line):
            for name, package, file in self._own_files(settings, overrides):
                own = _keys_set_by(file, name, package, usual)
                keys |= {key for key in own if not f"{key}.".startswith(removed)}
                if name == f"experiment/{settings.runtime.choices.get('experiment')}":
                    keys.discard("experiment")
        return Given(typed, keys)

    def _own_files(self, settings: Any, overrides: list[str]) -> Iterator[tuple[str, str, Path]]:
        """The name, the package and the file of each config of the user's that was loaded."""
        folders = [*_folders_of(settings.runtime.config_sources)]
        if folders == [FOLDER]:
            return
        listed = self.hydra.compute_defaults_list(self.line.config_name, overrides, RunMode.MULTIRUN)
        for entry in listed.defaults:
            name = entry.config_path.removesuffix(".yaml")
            home = next((folder for folder in folders if (folder / f"{name}.yaml").is_file()), FOLDER)
            if home != FOLDER:
                yield name, entry.package or "", home / f"{name}.yaml"


def _folders_of(sources: Any) -> Iterator[Path]:
    for source in sources:
        if source.schema == "file":
            yield Path(source.path)
        elif source.schema == "pkg" and source.provider != "hydra":
            with suppress(ImportError):  # Hydra has warned of it.
                yield Path(str(resources.files(source.path.replace("/", "."))))


def _keys_set_by(file: Path, name: str, package: str, usual: dict[str, Any]) -> set[str]:
    """`usual` are the command's own choices, which a copy of its config repeats."""
    data = file.read_bytes()
    start = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if data.startswith(codecs.BOM_UTF8) and start.lstrip(b"# ").startswith(b"@package"):
        raise InputError(f"A byte-order mark hides the first line of {file}: save it as UTF-8 without one.")
    if package == "experiment":
        raise InputError(f"{file} sets its keys under experiment: {NEEDS_A_HEADER}.")
    body = OmegaConf.to_container(OmegaConf.load(file))
    if not isinstance(body, dict):
        return {package}
    choices = [
        item for entry in body.pop("defaults", ()) if isinstance(entry, dict) for item in entry.items()
    ]
    groups = {
        key.split()[-1].lstrip("/").partition("@")[0]
        for key, choice in choices
        if choice is not None and usual.get(key) != choice
    }
    if not name.startswith("experiment/"):
        groups.add(name.partition("/")[0])
    return {*_keys_in(body, package), *groups.intersection(GROUPS)}


def _keys_in(value: Any, key: str) -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _keys_in(item, f"{key}.{name}".lstrip("."))
    elif "." in key or value is not None:
        yield key


def _keys_of(overrides: list[str]) -> set[str]:
    return {key_of(item) for item in overrides if not item.startswith("~")}


def _is_open(override: str) -> bool:
    return "." in key_of(override) and section_of(override) in OPEN_SECTIONS and not override.startswith("~")


def _forced(override: str) -> str:
    return f"++{override.lstrip('+')}" if _is_open(override) else override


def _has(config: DictConfig, key: str) -> bool:
    section, _, name = key.partition(".")
    node = OmegaConf.select(config, section, throw_on_resolution_failure=False)
    return isinstance(node, DictConfig) and name in node.keys()  # noqa: SIM118  `in` would resolve it.


def _implied(command: str, keys: set[str], groups: set[str]) -> list[str]:
    """The choices from `groups` that these keys call for."""
    choices = {group: "custom" for group in GROUPS if f"{group}._target_" in keys}
    if command in ("diagnose", "plan") and not keys & {"checkpoint", "experiment", "env._target_"}:
        choices["env"] = "admission"
    if command == "diagnose" and "env._target_" in keys and "checkpoint" not in keys:
        choices.setdefault("policy", "mlp")
    return [f"{group}={choice}" for group, choice in choices.items() if group in groups - keys]
