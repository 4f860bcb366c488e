"""Hydra's and OmegaConf's complaints, as one line each with a remedy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pgtrain.cli.arguments import CommandLine
from pgtrain.cli.config import GROUPS, defaults_of
from pgtrain.core.checks import InputError, first_line, suggestion

EXTRAS = {
    "hydra/launcher/joblib": "joblib",
    "hydra/launcher/submitit_local": "submitit",
    "hydra/launcher/submitit_slurm": "submitit",
    "hydra/sweeper/optuna": "optuna",
}
NEEDS_A_HEADER = "begin it with the line # @package _global_, and save it as UTF-8 with no byte-order mark"
COMPLAINTS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, KeyError, RecursionError)


@contextmanager
def explained(line: CommandLine) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except COMPLAINTS as error:
        raise InputError(_in_words(error, line)) from error


def unknown_key(key: str, command: str) -> str:
    keys, groups = defaults_of(command)
    return f"Unknown key {key}: {suggestion(key.partition('.')[0], {*keys, *groups})}"


def _in_words(error: Exception, line: CommandLine) -> str:
    if isinstance(error, OverrideParseException):
        typed = error.override.lstrip("+")
        return f"Cannot read {typed!r}: close each bracket, and put odd characters in quotes."
    if isinstance(error, MissingConfigException):
        return _missing(error, line)
    if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
        return f"{mark.name}, line {mark.line + 1}: {error.problem}. Fix the YAML."
    if isinstance(error, UnicodeDecodeError):
        return f"{_file_holding(error.object, line)} is not UTF-8, which Hydra needs: save it as UTF-8."
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is ??? in your config: give {error.full_key}=VALUE."
    if isinstance(error, RecursionError):
        return "A config includes itself: check its defaults list, or give it another name."
    if isinstance(error, KeyError) and not isinstance(error, OmegaConfBaseException):
        return f"The config asks for {error}, which is not set."
    if "Ambiguous value" in str(error):
        return f"{first_line(error)}: add -m to sweep over the values, or write a list in brackets."
    if found := re.match(r"(?:In '(.*?)': )?Could not (?:override|delete from config\.) '(.*?)'", str(error)):
        return _not_there(found[1], found[2], line)
    if found := re.match(r"In '(.*?)': (?:\w+ raised while composing config:\s*)?(.+)", str(error)):
        return f"In {found[1]}.yaml: {found[2].rstrip('.')}."
    cause = error if str(error) else error.__cause__ or error
    if key := getattr(cause, "full_key", None):
        return f"Cannot work out {key}: {first_line(cause)}. Check it, or write \\${{ for the text ${{."
    return f"{first_line(cause)}."


def _missing(error: MissingConfigException, line: CommandLine) -> str:
    missing = error.missing_cfg_file or ""
    group, _, name = missing.rpartition("/")
    if missing in EXTRAS:
        return f'This {group.removeprefix("hydra/")} is an extra: pip install "pgtrain[{EXTRAS[missing]}]".'
    if missing == line.config_name:
        found = [file.stem for folder in line.folders for file in Path(folder).glob("*.yaml")]
        mend = suggestion(name, found) if found else "name its folder with --config-dir."
        return f"Unknown config {missing}: {mend}"
    if group and error.options:
        return f"Unknown {group} {name}: {suggestion(name, error.options)}"
    return f"{first_line(error)}: check its name, and name its folder with --config-dir."


def _not_there(config: str | None, key: str, line: CommandLine) -> str:
    """For an override of a key or a group that the config does not have."""
    keys, groups = defaults_of(line.command)
    if "@experiment" in key:
        return f"{config}.yaml sets its keys under experiment: {NEEDS_A_HEADER}."
    if key not in GROUPS and any(Path(folder, key).is_dir() for folder in line.folders):
        return f"{key} is not in the defaults list: write +{key}=NAME."
    if key in keys or key in groups:
        return (
            f"{line.config_name}.yaml has no {key} to change: begin its defaults list with - {line.command}, "
            f"and choose from a group as in - override {key if key in GROUPS else 'env'}: NAME."
        )
    if key.startswith("hydra."):
        return f"Unknown key {key}: see --cfg hydra."
    if key.partition(".")[0] in GROUPS:
        return f"The config has no {key}: check it, or write +{key} to add it."
    return unknown_key(key, line.command)


def _file_holding(data: bytes, line: CommandLine) -> object:
    files = (file for folder in line.folders for file in Path(folder).rglob("*.yaml"))
    return next((file for file in files if data in file.read_bytes()), "One of your config files")
