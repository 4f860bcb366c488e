"""From the config that Hydra has composed to the plain one that a command runs on."""

import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from omegaconf import DictConfig, OmegaConf

from pgtrain.cli.arguments import read
from pgtrain.cli.config import ENV_FILE, GROUPS, Config, defaults_of, is_a_race, merged, section_of
from pgtrain.cli.explaining import explained, unknown_key
from pgtrain.cli.loading import OPEN_SECTIONS, Given, Loader, as_current
from pgtrain.cli.settings_file import env_file
from pgtrain.core.checks import InputError
from pgtrain.storage.catalogue import plain
from pgtrain.training.settings import Settings

USED_GROUPS = {
    "train": ("policy", "algo", "env", "logger"),
    "solve": ("env",),
    "check": ("env",),
    "compare": (),
}
"""The other commands use policy and env. Each lists every group, for an experiment to choose from."""
TRAINING_KEYS = {*(field.name for field in fields(Settings)), *GROUPS, "out", "resume", ENV_FILE}
"""Another command may be given a file that was written for training."""


@dataclass
class Composition:
    """A command's config, and where it came from.

    Attributes:
        config: the resolved config, as plain data.
        typed: the keys on the command line.
        keys: those, and the keys that the user's own config files set.
        is_dated: whether `out` may hold the time, and so differ when the command is given again.
        remarks: what to warn of.
    """

    command: str
    config: Config
    typed: set[str]
    keys: set[str]
    is_dated: bool
    remarks: list[str]

    def with_keys(self, **values: object) -> Self:
        """As if these top-level keys had been typed."""
        config = self.config | {key: str(value) for key, value in values.items()}
        return replace(self, config=config, typed={*self.typed, *values}, keys={*self.keys, *values})


def compose(command: str, arguments: list[str]) -> Composition:
    """What a command line comes to. Nothing is run or written."""
    loader = Loader(read(command, arguments))
    return composition_of_whole(loader, loader.load(loader.overrides))


def composition_of_whole(loader: Loader, whole: DictConfig) -> Composition:
    """For a config that still has Hydra's settings in it."""
    with as_current(whole):
        return composition_of(loader, whole, whole.hydra)


def composition_of(loader: Loader, job: DictConfig, settings: Any) -> Composition:
    """For a job's config, and its `hydra` settings."""
    command, given = loader.line.command, loader.given(settings)
    defaults, groups = defaults_of(command)[0], _groups_in_use(command, given)
    written: Any = OmegaConf.to_container(
        OmegaConf.masked_copy(job, [str(key) for key in job if key != "hydra"])
    )
    remarks = _check_top_level(command, written, defaults, given)
    passed_over = keys_for_training(command, settings, given)
    wanted = [
        key for key in written if key in groups or (key in defaults and key not in (*GROUPS, *passed_over))
    ]
    with explained(loader.line):
        config = {key: _resolved(job, key) for key in wanted}
    for section in OPEN_SECTIONS:
        if not isinstance(config.get(section, {}), dict):
            raise InputError(f"{section} is {config[section]!r}: set its keys, as in {section}.key=value.")
    # A key that ~ has removed is back at its default.
    config |= merged({key: item for key, item in defaults.items() if key not in GROUPS}, config)
    config |= {group: {} for group in groups if group not in config}
    if config.get("out") is not None:
        config["out"] = str(config["out"])
    _settle_the_policy(config, given)
    _check_the_race(config)
    if (file := config.get("env", {}).pop("file", None)) is not None:
        _read_env_file(config, file, given)
    else:
        given.keys.discard("env.file")
    return Composition(command, config, given.typed, given.keys, "${now:" in str(written), remarks)


def keys_for_training(command: str, settings: Any, given: Given) -> set[str]:
    """Those that an experiment sets for `train` or `plan`, and that would mislead another command."""
    if command in ("train", "plan") or not settings.runtime.choices.get("experiment"):
        return set()
    return {"steps", "seconds", "out"} - given.typed


def _resolved(job: DictConfig, key: str) -> Any:
    value = job[key]
    if not OmegaConf.is_config(value):
        return value
    return OmegaConf.to_container(value, resolve=True, throw_on_missing=True, enum_to_str=True)


def _groups_in_use(command: str, given: Given) -> tuple[str, ...]:
    groups = USED_GROUPS.get(command, ("policy", "env"))
    if command == "plan" and "checkpoint" not in given.keys:
        groups = ("env",)
    for group in sorted({*map(section_of, given.typed)}.intersection(GROUPS) - {*groups, "experiment"}):
        raise InputError(f"pgtrain {command} takes no {group} here: remove it.")
    return groups


def _check_top_level(command: str, written: Config, defaults: Config, given: Given) -> list[str]:
    """A key that pgtrain does not know is a variable if `${…}` uses it, and is otherwise a likely slip."""
    used = set(re.findall(r"\w+", " ".join(re.findall(r"\$\{[^}]*", str(written)))))
    idle = [key for key in written if key not in {*defaults, *GROUPS, *used}]
    for key in (key for key in idle if key in map(section_of, given.typed)):
        raise InputError(unknown_key(key, command))
    own = set(map(section_of, given.keys)) - TRAINING_KEYS
    return [f"nothing uses a key in your config. {unknown_key(key, command)}" for key in idle if key in own]


def _settle_the_policy(config: Config, given: Given) -> None:
    """A race chooses its own, and a checkpoint has one: what a file says of that was for training."""
    if is_a_race(config) and "policy" not in map(section_of, given.keys):
        config["policy"] = {}
    is_saved = config.get("checkpoint") is not None and "_target_" not in config.get("policy", ())
    if is_saved and "policy" in config and "policy" not in map(section_of, given.typed):
        config["policy"] = {}


def _check_the_race(config: Config) -> None:
    if not is_a_race(config) or config["resume"] is not None:
        return
    from pgtrain.estimators.auto import Auto

    own = [field.name for field in fields(Auto)]
    for key in (key for key in config["algo"] if key not in ("_target_", *own)):
        raise InputError(
            f"algo.{key} is no key of algo=auto, which races several algorithms and takes only "
            f"algo.{', algo.'.join(own)}: name the one that it is for, as in algo=ppo or algo=discounted."
        )


def _read_env_file(config: Config, file: object, given: Given) -> None:
    """Its keys rank above the group's defaults, and below the command line."""
    settings = env_file(file, config["env"], given.keys)
    config["env"] = merged(config["env"], _without(settings, "env", given.typed))
    config[ENV_FILE] = {"path": str(Path(str(file)).expanduser().absolute()), "settings": plain(settings)}


def _without(settings: Config, section: str, keys: set[str]) -> Config:
    kept = {name: value for name, value in settings.items() if f"{section}.{name}" not in keys}
    return {
        name: _without(value, f"{section}.{name}", keys) if isinstance(value, dict) else value
        for name, value in kept.items()
    }
