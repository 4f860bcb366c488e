"""Sort a command line into Hydra's flags and its overrides, and quote what Hydra's grammar would reject."""

import ast
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pgtrain.cli.config import GROUPS, key_of, options
from pgtrain.cli.escaping import in_quotes, quoted
from pgtrain.core.checks import InputError, suggestion
from pgtrain.storage.files import exists

SHORT = {
    "-h": "--help",
    "-m": "--multirun",
    "-r": "--run",
    "-c": "--cfg",
    "-p": "--package",
    "-i": "--info",
    "-cd": "--config-dir",
    "-cp": "--config-path",
    "-cn": "--config-name",
}
SWITCHES = ("--help", "--hydra-help", "--multirun", "--run", "--resolve")
FOLDERS = ("--config-path", "--config-dir")
CHOICES = {
    "--cfg": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}
FLAGS = (*FOLDERS, *CHOICES, "--config-name", "--package")
OUTPUT_KEYS = ("out", "hydra.run.dir", "hydra.sweep.dir")
INPUT_KEYS = ("checkpoint", "resume", "states", "env.file", "env.path", "env.id")


@dataclass
class CommandLine:
    """`flags` has an empty value for a switch. `folders` are the user's config folders, as absolute paths."""

    command: str
    arguments: list[str]
    flags: dict[str, str] = field(default_factory=dict)
    folders: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)

    @property
    def config_name(self) -> str:
        return self.flags.get("--config-name", self.command)

    @property
    def is_plain(self) -> bool:
        """Whether it only overrides the built-in configs, and asks nothing else of Hydra."""
        return not (self.flags or self.folders or any("hydra" in item for item in self.overrides))


def read(command: str, arguments: Sequence[str]) -> CommandLine:
    line, rest, settings = CommandLine(command, list(arguments)), list(arguments), []
    while rest:
        item = rest.pop(0)
        name, equals, value = item.partition("=")
        flag = SHORT.get(name, name)
        if flag in SWITCHES:
            line.flags[flag] = ""
        elif flag in FLAGS:
            _add_flag(line, flag, value if equals else _next_value(flag, rest))
        elif name.startswith("--") and equals:
            settings += _from_python(name[2:], value)
        elif name.startswith("--") and not os.path.lexists(item):
            raise InputError(f"Unknown flag {name}: write a setting as key=value, or see --help.")
        else:
            settings.append(item)
    if "--cfg" not in line.flags and "--help" not in line.flags:
        for flag in line.flags.keys() & {"--resolve", "--package"}:
            raise InputError(f"{flag} goes with --cfg: add --cfg job.")
    if command == "compare":
        settings = _with_folders_as_a_key(settings)
    if line.config_name == command:  # Its defaults list has every group, so Hydra would refuse the +.
        settings = [item.lstrip("+") if key_of(item) in GROUPS else item for item in settings]
    line.overrides = [*map(_for_hydra, settings)]
    return line


def _next_value(flag: str, rest: list[str]) -> str:
    if flag == "--info" and not (rest and re.fullmatch(r"\w[\w-]*", rest[0])):
        return "all"
    if not rest or rest[0].startswith("-"):
        raise InputError(f"{flag} needs a value: give {' or '.join(CHOICES.get(flag, ['one after it']))}.")
    return rest.pop(0)


def _add_flag(line: CommandLine, flag: str, value: str) -> None:
    if flag in CHOICES and value not in CHOICES[flag]:
        raise InputError(f"{flag} is {value!r}: {suggestion(value, CHOICES[flag])}")
    if flag not in FOLDERS:
        line.flags[flag] = value
    elif (folder := Path(value).expanduser()).is_dir():
        line.folders.append(str(folder.absolute()))
    else:
        raise InputError(f"{flag} names {value}, which is no folder: check it.")


def _with_folders_as_a_key(settings: list[str]) -> list[str]:
    folders = [item for item in settings if "=" not in item or exists(item)]
    rest = [item for item in settings if item not in folders]
    return [f"runs=[{','.join(map(quoted, folders))}]", *rest] if folders else rest


def _for_hydra(setting: str) -> str:
    """Hydra wants quotes around =, #, brackets and accents, all of which occur in ordinary paths."""
    key, equals, value = setting.partition("=")
    if key.startswith("~"):
        return setting
    if not equals:
        model = f" To name a model, write env._target_={setting[:-3]}.CLASS." * setting.endswith(".py")
        raise InputError(f"Cannot read {setting!r}: write each setting as key=value, with no spaces.{model}")
    if key in GROUPS and value == "null":
        raise InputError(f"{key} cannot be null: {suggestion(value, options(key))}")
    if value == "null" or re.fullmatch(r"""(['"]).*\1|choice\(.*\)""", value):
        return setting
    if key.lstrip("+") in OUTPUT_KEYS:
        value = in_quotes(value)
    elif key.lstrip("+") in INPUT_KEYS:  # Several are a sweep, and the name of one that exists is text.
        paths = [value] if exists(value) or "${" in value else value.split(",")
        value = ",".join(quoted(path) if exists(path) else in_quotes(path) for path in paths)
    elif not value.isascii() and re.fullmatch(r"""[^][{}'",]+""", value):
        value = in_quotes(value)
    return f"{key}={value}"


def _from_python(key: str, text: str) -> list[str]:
    """`--key=value`, where the value may be as Python prints it. That is how `wandb agent` passes it."""
    if text != "None" and not text.startswith(("[", "(", "{")):
        return [f"{key}={text}"]
    try:
        return list(_flattened(key, ast.literal_eval(text)))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):  # It may be in Hydra's form.
        return [f"{key}={text}"]


def _flattened(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from _flattened(f"{key}.{name}", item)
    else:
        yield f"{key}={_in_hydras_form(value)}"


def _in_hydras_form(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_in_hydras_form(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_in_hydras_form, value)) + "]"
    return "null" if value is None else in_quotes(value) if isinstance(value, str) else str(value)


def for_a_shell(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
