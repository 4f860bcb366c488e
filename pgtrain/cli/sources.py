"""Where Hydra looks for configs: in the user's folders first, and then among the built-in ones."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import GroupDefault
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import OmegaConf

from pgtrain.cli.arguments import FOLDERS, values_of
from pgtrain.cli.settings_file import MOST_BYTES
from pgtrain.cli.yaml_reader import load
from pgtrain.inputs.checks import InputError, first_line, suggestion
from pgtrain.inputs.text import read_text

FOLDER = Path(str(resources.files("pgtrain.configs")))
GROUPS = ("env", "policy", "algo", "logger", "experiment")
BUILT_IN, OWN, SELF = "main", "user", "_self_"
"""The first two are providers, as `--info` lists them."""


class OwnFolder(FileConfigSource):
    """Reads a file however its editor saved it. An experiment needs no `# @package _global_`."""

    @staticmethod
    def scheme() -> str:
        return "folder"

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        text = read_text(file, MOST_BYTES)
        settings = load(text, file) or {}  # It refuses aliases that would never end.
        if not isinstance(settings, dict):
            raise InputError(f"{file} holds no settings: give key: value lines.")
        if not isinstance(settings.get("hydra", {}), dict):
            raise InputError(f"hydra in {file} holds no keys: indent some under it, or remove it.")
        entries = settings.get("defaults", [])
        if not isinstance(entries, list) or not all(
            entry and isinstance(entry, str | dict) for entry in entries
        ):
            raise InputError(f"defaults in {file} is no list of configs: write each as - group: name.")
        header = self._get_header_dict(text)
        if config_path.startswith("experiment/"):
            header["package"] = header["package"] or "_global_"
        try:
            return ConfigResult(self.provider, self.full_path(), OmegaConf.create(text), header)
        except Exception as error:
            raise InputError(f"Cannot read {file} ({first_line(error)}): fix the YAML.") from error


@dataclass
class Survey:
    """What the configs that a command selects have to say."""

    keys: set[str] = field(default_factory=set)
    """The keys that the user's own files set, and the groups that they choose from."""
    built_in: set[str] = field(default_factory=set)
    """Such as `env/gym`."""
    logs_nowhere: bool = False
    """Whether one has `logger: {}`, as the config.yaml of a run with logger=csv does."""
    text: str = ""
    """The values in the user's files."""


def keys_in(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from keys_in(item, f"{key}.{name}".lstrip("."))
    elif "." in key or value is not None:
        yield key


def _place(name: str) -> str:
    scheme, _, path = name.rpartition("://")
    if scheme not in ("", "file"):
        return name
    return f"{OwnFolder.scheme()}://{os.path.abspath(Path(path).expanduser())}"  # noqa: PTH100


def _search_path(value: Any) -> dict[str, str]:
    names = OmegaConf.to_object(OmegaConf.create([value]))[0]  # type: ignore[index]
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError("hydra.searchpath is no list: write it as [file://FOLDER,pkg://PACKAGE].")
    return dict.fromkeys(names, "hydra.searchpath")


class Sources:
    """A command's search path, and its `primary` config.

    A primary config of the user's is laid over the command's own, so it need hold only what differs.
    """

    def __init__(self, command: str, overrides: list[str]) -> None:
        version.setbase("1.3")
        self.command, self.primary = command, command
        top: Any = OmegaConf.to_container(OmegaConf.load(FOLDER / f"{command}.yaml"))
        self.defaults: dict[str, Any] = top
        """The command's own top-level keys."""
        entries = (entry for entry in self.defaults.pop("defaults") if isinstance(entry, dict))
        self.groups = {group: choice for entry in entries for group, choice in entry.items()}
        self._chosen = [group for group in GROUPS if values_of(overrides, group)]
        self._places = {name: flag for flag in FOLDERS for name in values_of(overrides, flag)}
        self.name = [command, *values_of(overrides, "--config-name")][-1]
        if self.name.endswith(".yaml") and not self._places and Path(self.name).is_file():
            self._places, self.name = {str(Path(self.name).parent): "--config-name"}, Path(self.name).name
        self.name, typed = self.name.removesuffix(".yaml"), values_of(overrides, "hydra.searchpath")
        self._open()
        if typed:
            self._open(OverridesParser.create().parse_override(f"key={typed[-1]}").value())
        elif path := (self._own(self.name).get("hydra") or {}).get("searchpath"):
            self._open(path)
        if self.name != command and not self._is_own(self.name):
            found = self.options("", OWN)
            mend = suggestion(self.name, found) if found else "name its folder with --config-dir."
            raise InputError(f"Unknown config {self.name}: {mend}")
        borrows = (
            "env" in self.groups and "experiment" not in self.groups and values_of(overrides, "experiment")
        )
        if borrows or self._is_own(self.name):
            self._lay_over()

    @property
    def are_built_in(self) -> bool:
        return not self._places and self.primary == self.command

    def _open(self, search_path: Any = None) -> None:
        path = create_config_search_path(str(FOLDER))
        self._places |= {} if search_path is None else _search_path(search_path)
        if self._places:
            SourcesRegistry.instance().register(OwnFolder)
        for name in self._places:
            path.prepend(OWN, _place(name), SearchPathQuery(provider=BUILT_IN))
        self.loader = ConfigLoaderImpl(path)
        self.hydra = Hydra("pgtrain", self.loader)
        own = (source for source in self.loader.get_sources() if source.provider == OWN)
        for source, (name, flag) in zip(own, self._places.items(), strict=True):
            if not source.available():
                raise InputError(f"{flag} names {name}, which is no folder or package: check it.")

    def options(self, group: str, provider: str | None = None) -> list[str]:
        sources = (item for item in self.loader.get_sources() if provider in (None, item.provider))
        found = (item.list(group, ObjectType.CONFIG) for item in sources if item.is_group(group))
        return sorted({name for names in found for name in names})

    def own_groups(self) -> set[str]:
        own = (source for source in self.loader.get_sources() if source.provider == OWN)
        return {name for source in own for name in source.list("", ObjectType.GROUP)}

    def _is_own(self, name: str) -> bool:
        return any(item.provider == OWN and item.is_config(name) for item in self.loader.get_sources())

    def _own(self, name: str) -> dict[str, Any]:
        """One of the user's configs, as it is written."""
        for source in self.loader.get_sources():
            if source.provider == OWN and source.is_config(name):
                return OmegaConf.to_container(source.load_config(name).config)  # type: ignore[return-value]
        return {}

    def _entries(self, name: str, within: tuple[str, ...] = ()) -> Iterator[Any]:
        """A defaults list, with those of the configs that it includes written out."""
        body = self._own(name)
        entries = body.pop("defaults", None) or []
        if isinstance(body.get("hydra"), dict):
            body["hydra"].pop("searchpath", None)
        for group in self._chosen:  # A class that is written out here would outrank the one that was typed.
            if isinstance(body.get(group), dict) and "_target_" in body[group]:
                del body[group]
        ours = [{group: choice} for group, choice in self.groups.items()]
        is_a_copy = all(entry in entries for entry in ours)
        for entry in entries if SELF in entries else [*entries, SELF]:
            included = entry.lstrip("/").removesuffix(".yaml") if isinstance(entry, str) else "/"
            is_top = "/" not in included
            is_there_already = (is_top and (FOLDER / f"{included}.yaml").exists()) or (
                is_a_copy and entry in ours
            )
            if entry == SELF:
                yield _stored(f"_{name.replace('/', '_')}_", body, OWN)
            elif is_top and included not in (name, *within) and self._is_own(included):
                yield from self._entries(included, (name, *within))
            elif not is_there_already:
                yield entry

    def _lay_over(self) -> None:
        """Hydra's own rules would have the user repeat each group, or write `override` before it."""
        groups = ({"logger": "csv"} if "env" in self.groups else {}) | self.groups
        groups = {group: groups[group] for group in ("policy", "algo", "env", "logger") if group in groups}
        after: list[Any] = []
        overriding: dict[str, Any] = {}
        for entry in self._entries(self.name) if self._is_own(self.name) else ():
            key, choice = next(iter(entry.items()), ("", None)) if isinstance(entry, dict) else ("", None)
            group = re.sub(r"^(override |optional |/)*", "", key)
            if group == "experiment":
                after = [item for item in after if not _is_the_experiment(item)]
                after += [{group: choice}] if choice else []
            elif group in groups or key.startswith("override "):
                overriding[group] = choice
            else:
                after.append(entry)
        choices = [{f"override /{group}": choice} for group, choice in overriding.items()]
        # Later choices win. So an experiment's beat these, unless this config is what names it.
        chosen = _stored("_choices_", {"defaults": choices}, OWN)
        if any(map(_is_the_experiment, after)):
            after.append(chosen)
        else:
            after += [chosen, *[{"experiment": None}] * ("env" in groups)]
        base = [_stored("_command_", self.defaults, BUILT_IN), *({key: item} for key, item in groups.items())]
        self.primary = _stored("_primary_", {"defaults": [*base, *after, SELF]}, OWN)

    def in_the_defaults(self, choices: list[str]) -> set[str]:
        """The groups that can be chosen with no `+`."""
        found = self.loader.compute_defaults_list(self.primary, choices, RunMode.RUN)
        return set(found.overrides.known_choices)

    def survey(self, choices: list[str]) -> Survey:
        """`choices` are the overrides that choose from groups."""
        survey = Survey()
        for default in self.loader.compute_defaults_list(self.primary, choices, RunMode.RUN).defaults:
            loaded = self.loader.repository.load_config(str(default.config_path))
            assert loaded is not None
            if loaded.provider == BUILT_IN:
                survey.built_in.add(str(default.config_path))
            elif loaded.provider == OWN:
                body: Any = OmegaConf.to_container(loaded.config)
                body.pop("defaults", None)
                survey.keys |= set(keys_in(body, default.package or ""))
                survey.logs_nowhere |= not default.package and body.get("logger") == {}
                survey.text += repr(body)
                for entry in loaded.defaults_list or ():
                    is_a_choice = getattr(entry, "value", None) is not None
                    if isinstance(entry, GroupDefault) and is_a_choice and entry.override:
                        survey.keys |= {str(entry.group).lstrip("/")} & set(GROUPS)
        return survey


def _is_the_experiment(entry: Any) -> bool:
    return isinstance(entry, dict) and "experiment" in entry


def _stored(name: str, body: dict[str, Any], provider: str) -> str:
    ConfigStore.instance().store(name, body, provider=provider)
    return name
