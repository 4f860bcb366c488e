"""Sort a command line into Hydra's flags and the overrides."""

import ast
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pgtrain.inputs.checks import InputError, suggestion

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
SWITCHES = ("--help", "--multirun", "--run", "--resolve")
FOLDERS = ("--config-path", "--config-dir")
COMPOSING = (*FOLDERS, "--config-name", "--now")
"""Flags that bear on the config. They stay among the overrides, and so reach every job and rank."""
CHOICES = {
    "--cfg": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}
FLAGS = (*SWITCHES, *COMPOSING, *CHOICES, "--package")


@dataclass
class CommandLine:
    flags: dict[str, str] = field(default_factory=dict)
    overrides: list[str] = field(default_factory=list)


def read(arguments: Sequence[str]) -> CommandLine:
    line, rest = CommandLine(), list(arguments)
    while rest:
        item = rest.pop(0)
        name, equals, value = item.partition("=")
        flag = SHORT.get(name, name)
        if flag in SWITCHES:
            line.flags[flag] = ""
        elif flag in FLAGS:
            value = value if equals else _next_value(flag, rest)
            if flag in CHOICES and value not in CHOICES[flag]:
                raise InputError(f"{name} is {value!r}: {suggestion(value, CHOICES[flag])}")
            if flag in COMPOSING:
                line.overrides.append(f"{flag}={value}")
            else:
                line.flags[flag] = value
        elif name.startswith("--") and equals:
            line.overrides += _from_python(name[2:], value)
        elif name.startswith("--") and not os.path.lexists(item):
            raise InputError(f"Unknown flag {name}: write a setting as key=value, or see --help.")
        else:
            line.overrides.append(item)
    if "--cfg" not in line.flags and "--help" not in line.flags:
        for flag in line.flags.keys() & {"--resolve", "--package"}:
            raise InputError(f"{flag} goes with --cfg: add --cfg job.")
    return line


def _next_value(flag: str, rest: list[str]) -> str:
    if flag == "--info" and not (rest and re.fullmatch(r"\w[\w-]*", rest[0])):
        return "all"
    if not rest or rest[0].startswith("-"):
        raise InputError(f"{flag} needs a value: give {' or '.join(CHOICES.get(flag, ['one after it']))}.")
    return rest.pop(0)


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
    from pgtrain.cli.escaping import in_quotes

    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_in_hydras_form(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_in_hydras_form, value)) + "]"
    return "null" if value is None else in_quotes(value) if isinstance(value, str) else str(value)


def is_a_flag(override: str) -> bool:
    return override.partition("=")[0] in COMPOSING


def values_of(overrides: Iterable[str], *keys: str) -> list[str]:
    """What was typed for these flags or keys."""
    pairs = (item.partition("=") for item in overrides)
    return [value for key, _, value in pairs if key.lstrip("+") in keys]


def for_a_shell(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
