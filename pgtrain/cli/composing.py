"""From a command's overrides to its config, and to which of its keys the user gave."""

import logging
import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pgtrain.cli.arguments import is_a_flag, values_of
from pgtrain.cli.config import (
    ENV_FILE,
    OPEN_SECTIONS,
    Config,
    explained,
    for_hydra,
    is_a_race,
    key_of,
    merged,
    names_an_algorithm,
    section_of,
)
from pgtrain.cli.escaping import as_text
from pgtrain.cli.interpolation import OUTPUT_DIR, Resolver
from pgtrain.cli.settings_file import env_file
from pgtrain.cli.sources import GROUPS, Sources, Survey
from pgtrain.inputs.checks import InputError, suggestion
from pgtrain.storage.catalogue import plain
from pgtrain.training.settings import Settings

log = logging.getLogger(__name__)
NOW = "${now:%Y-%m-%d_%H-%M-%S}"
UNUSED = {
    "evaluate": ["algo"],
    "diagnose": ["algo"],
    "plan": ["algo"],
    "export": ["algo"],
    "solve": ["algo", "policy"],
    "check": ["algo", "policy"],
}
"""Groups that a command lists only because an environment's config names them."""
RACED = ("custom", "gym", "lost_sales")
"""Models that train by algo=auto. Their configs name the algorithm that bare algo.* keys go to."""
TRAINING_KEYS = {*(field.name for field in fields(Settings)), "out", "resume", ENV_FILE}
"""Another command may be given a file that was written for training."""


class Composition:
    """A command's config, and where it came from.

    Attributes:
        config: the resolved config, as plain data. `raw` is Hydra's, with its own settings.
        typed: the keys on the command line.
        keys: those, and the keys that the user's own config files set.
    """

    def __init__(self, command: str, overrides: list[str], resolve: bool = True) -> None:
        """With no `resolve` there is no `config`, but Hydra's own settings can be read."""
        self.command, self.overrides = command, overrides
        settings = [item for item in overrides if not is_a_flag(item) and key_of(item) != "hydra.searchpath"]
        settings = ["logger=csv" if item == "~logger" else item for item in settings]
        self.typed = {key_of(item) for item in settings if not item.startswith("~")}
        with explained():
            self.sources = Sources(command, overrides)
            self.raw = self._composed(settings)
            self.resolver = Resolver(self.raw, overrides)
            if not resolve:
                return
            self.config = self._resolved()
        self._drop_what_is_unused()
        if (file := self.config.get("env", {}).pop("file", None)) is not None:
            self._read_env_file(file)
        else:
            self.keys.discard("env.file")

    def _composed(self, settings: list[str]) -> DictConfig:
        sources = self.sources
        self._known = {*sources.defaults, *sources.groups, *["experiment"] * ("env" in sources.groups)}
        for item in settings:
            for_hydra(item)
        settings, self._survey = self._surveyed(settings)
        removed = [key_of(item) for item in settings if item.startswith("~")]
        self.keys = self.typed | {
            key for key in self._survey.keys if not any(f"{key}.".startswith(f"{gone}.") for gone in removed)
        }
        if not sources.are_built_in:  # An experiment of the user's own stands for no more than it sets.
            is_built_in = any(name.startswith("experiment/") for name in self._survey.built_in)
            self.keys = self.keys - {"experiment"} | ({"experiment"} if is_built_in else set())
        names = self._check_top_level(settings)
        # Hydra takes a key that is null for one that is not there.
        filled = [
            f"++{key}=0" for key in removed if sources.defaults.get(key, 0) is None and f"~{key}" in settings
        ]
        self.for_hydra = [
            *filled,
            *(for_hydra(item, names) for item in (*self._implied(settings), *settings)),
        ]
        raw = sources.hydra.compose_config(sources.primary, self.for_hydra, RunMode.RUN, from_shell=False)
        self._suit_hydra(raw.hydra)
        self._name_the_overrides(raw, settings)
        return raw

    def _surveyed(self, settings: list[str]) -> tuple[list[str], Survey]:
        """A group that the user has added needs no `+`."""
        if self.sources.are_built_in:
            return settings, Survey()
        is_group = self.sources.loader.repository.group_exists
        choices = {
            item: for_hydra(item)
            for item in settings
            if "," not in item and "." not in key_of(item) and is_group(key_of(item).partition("@")[0])
        }
        if added := [
            item for item in choices if item[0] not in "+~" and section_of(item) not in (*GROUPS, "hydra")
        ]:
            listed = self.sources.in_the_defaults(
                [value for item, value in choices.items() if item not in added]
            )
            choices |= {item: f"+{item}" for item in added if key_of(item) not in listed}
        kept = [
            choice
            for item, choice in choices.items()
            if section_of(item) in {*self._known, "hydra"} or section_of(item) not in GROUPS
        ]
        return [choices.get(item, item) for item in settings], self.sources.survey(kept)

    def _check_top_level(self, settings: list[str]) -> set[str]:
        """The names that ${…} may use. One that pgtrain does not know is taken only if something uses it."""
        text = self._survey.text + " ".join(settings)
        added = {section_of(item) for item in settings if item.startswith("+")}
        own = set(map(section_of, self._survey.keys))
        used = {name for name in own | added if re.search(rf"\$\{{[^}}]*\b{re.escape(name)}\b", text)}
        names = {"hydra", *self._known, *own, *used}
        for key in map(key_of, settings):
            if section_of(key) not in names | (self.sources.own_groups() - set(GROUPS)):
                raise InputError(f"Unknown key {key}: {suggestion(section_of(key), names - {'hydra'})}")
        self.variables = sorted(used - self._known - {"hydra"})
        self.idle = sorted(own - used - self._known - TRAINING_KEYS - {"hydra", *GROUPS})
        return names

    def _implied(self, settings: list[str]) -> list[str]:
        """The choices of groups that these keys call for."""
        command, keys, survey = self.command, self.keys, self._survey
        open_groups = ["env", "policy", "logger", *["algo"] * ("algo._target_" in survey.keys)]
        implied = [
            f"{group}=custom"
            for group in open_groups
            if f"{group}._target_" in keys and group not in keys and group in self.sources.groups
        ]
        if survey.logs_nowhere and command == "train" and "logger" not in map(section_of, keys):
            implied.append("logger=csv")
        if "env=custom" in implied:
            models = ["custom"]
        elif self.sources.are_built_in:
            models = values_of(settings, "env")[-1:] or ["admission"]
        else:
            models = [name.removeprefix("env/") for name in survey.built_in if name.startswith("env/")]
        if command == "train" and set(models) <= set(RACED) and not names_an_algorithm(keys):
            implied.append("algo=auto")
        if command in ("diagnose", "plan") and not keys & {"checkpoint", "experiment", "env", "env._target_"}:
            implied.append("env=admission")
        has_policy = keys & {"checkpoint", "policy", "policy._target_"}
        if command == "diagnose" and "env._target_" in keys and not has_policy:
            implied.append("policy=mlp")
        return implied

    def _suit_hydra(self, hydra: DictConfig) -> None:
        """Change those of Hydra's defaults that would mislead here."""
        job = f"_{os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
        ours: Config = {
            "run.dir": f"runs/{NOW}_{self.command}{job}",
            "sweep.dir": f"runs/{NOW}_sweep",
            "job.config_name": self.sources.name,
            "job.num": 0,
            "job.id": 0,
        }
        if "optuna" in str(hydra.sweeper.get("_target_")):
            # A trial that diverges is ordinary. With a seed, the same command meets the same trials again.
            ours |= {"sweeper.direction": "maximize", "sweeper.max_failure_rate": 1.0}
            if hydra.sweeper.storage is None and "seed" in hydra.sweeper.sampler:
                ours["sweeper.sampler.seed"] = 0
        for key, value in ours.items():
            if f"hydra.{key}" not in self.keys:
                OmegaConf.update(hydra, key, value, force_add=True)

    @staticmethod
    def _name_the_overrides(raw: DictConfig, settings: list[str]) -> None:
        """By what the user typed, and not by what was made of it."""
        form = raw.hydra.job.config.override_dirname
        left_out = {"out", "resume", *form.exclude_keys}
        named = (item for item in settings if section_of(item) != "hydra" and key_of(item) not in left_out)
        raw.hydra.job.override_dirname = as_text(form.item_sep.join(sorted(named)).replace("=", form.kv_sep))

    def _resolved(self) -> Config:
        """Hydra's output folder and `out` are one and the same."""
        raw, resolver, has_its_own = self.raw, self.resolver, "hydra.run.dir" in self.keys
        resumed = resolver.value("resume")
        is_in_place = resumed is not None and Path(str(resumed)).is_dir()
        resolver.set_output_dir(resumed if is_in_place else resolver.value("hydra.run.dir"))
        is_for_us = "out" in self.typed or not self._borrows
        out = resolver.value("out") if is_for_us else None
        self.out_key = None if out is None or resolver.asked & OUTPUT_DIR else "out"
        """Which key names the folder, if any."""
        if self.out_key and not (is_in_place and "resume" in self.typed and "out" not in self.typed):
            resolver.set_output_dir(out)
        config = {str(key): resolver.value(str(key)) for key in raw if key != "hydra" and key != "out"}
        if not self.out_key and ((has_its_own and not self._borrows) or resolver.asked & OUTPUT_DIR):
            self.out_key, out = "hydra.run.dir", out or resolver.value("hydra.run.dir")
        if "hydra.run.dir" in self.typed and "out" not in self.typed:
            self.typed.add("out")
            self.keys.add("out")
            self.out_key, out = "hydra.run.dir", resolver.value("hydra.run.dir")
        config["out"] = out if out is None else str(out)
        return {str(key): config[str(key)] for key in raw if key != "hydra"} | {"out": config["out"]}

    @property
    def _borrows(self) -> bool:
        """Whether it reads an experiment that was written for training."""
        return "experiment" in self.typed and "experiment" not in self.sources.groups

    def _drop_what_is_unused(self) -> None:
        command, defaults, config = self.command, self.sources.defaults, self.config
        for section in OPEN_SECTIONS:
            if not isinstance(config.get(section, {}), dict):
                raise InputError(
                    f"{section} is {config[section]!r}: set its keys, as in {section}.key=value."
                )
        if self._borrows and "steps" not in self.typed:
            config.pop("steps", None)
        config = {key: value for key, value in config.items() if key in self._known}
        # A key that ~ has removed is back at its default.
        config = config | merged(defaults, config)
        config |= {group: {} for group in self.sources.groups if group not in (*config, "experiment")}
        idle = ["policy"] if command == "plan" and "checkpoint" not in self.keys else []
        for group in [*UNUSED.get(command, ()), *idle]:
            if any(section_of(key) == group for key in self.typed):
                raise InputError(f"pgtrain {command} takes no {group} here: remove it.")
            config.pop(group, None)
        if is_a_race(config) and "policy" not in map(section_of, self.keys):
            config["policy"] = {}
        is_saved = config.get("checkpoint") is not None and "_target_" not in config.get("policy", ())
        if is_saved and "policy" in config and "policy" not in map(section_of, self.typed):
            config["policy"] = {}  # What a file says of it was for training.
        self.config = config

    def _read_env_file(self, file: object) -> None:
        """Its keys rank above the group's defaults, and below the command line."""
        config = self.config
        settings = env_file(file, config["env"], self.keys)
        config["env"] = merged(config["env"], _without(settings, "env", self.typed))
        config[ENV_FILE] = {"path": str(Path(str(file)).expanduser().absolute()), "settings": plain(settings)}

    def hydra(self, key: str) -> Any:
        with explained():
            return self.resolver.value(f"hydra.{key}")

    def warn(self) -> None:
        for name in self.idle:
            log.warning(
                "warning: nothing uses the key %s in your config: %s", name, suggestion(name, self._known)
            )
        if self.raw.hydra.job.chdir:
            log.warning("warning: hydra.job.chdir is not followed: paths stay relative to this folder.")


def _without(settings: Config, section: str, keys: set[str]) -> Config:
    kept = {name: value for name, value in settings.items() if f"{section}.{name}" not in keys}
    return {
        name: _without(value, f"{section}.{name}", keys) if isinstance(value, dict) else value
        for name, value in kept.items()
    }
