"""Overrides as Hydra wants them, and Hydra's complaints as one line each."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pgtrain.cli.escaping import as_text, in_quotes, with_text_escaped
from pgtrain.cli.sources import FOLDER, GROUPS
from pgtrain.inputs.checks import InputError, first_line, suggestion
from pgtrain.storage.files import exists

Config = dict[str, Any]
OUTPUT_KEYS = ("out", "hydra.run.dir", "hydra.sweep.dir")
PATH_KEYS = (*OUTPUT_KEYS, "checkpoint", "resume", "env.file", "env.path", "env.id")
ENV_FILE = "env_file"
"""Where a config records the path of its `env.file`, and what that held."""
OPEN_SECTIONS = ("env", "policy", "algo", "logger", "trainer", "evaluation")
"""Their keys are checked against the class that receives them, so none needs Hydra's `+`."""
EXTRAS = {
    "hydra/launcher/joblib": ("joblib", "hydra_joblib_launcher"),
    "hydra/launcher/submitit_local": ("submitit", "hydra_submitit_launcher"),
    "hydra/launcher/submitit_slurm": ("submitit", "hydra_submitit_launcher"),
    "hydra/sweeper/optuna": ("optuna", "hydra_optuna_sweeper"),
}


def options(group: str) -> list[str]:
    return sorted(file.stem for file in (FOLDER / group).glob("*.yaml"))


def quoted(text: str) -> str:
    """Any text as a value that Hydra reads back unchanged."""
    return in_quotes(as_text(text))


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def section_of(override: str) -> str:
    return re.split(r"[./@]", key_of(override))[0]


def for_hydra(override: str, known: Collection[str] = ()) -> str:
    """`known` are the keys that ${…} may name. Any other is text, as is the name of an input that exists."""
    key, equals, value = override.partition("=")
    if key.startswith("~"):
        return override
    if not equals:
        raise InputError(f"Cannot read {override!r}: write each setting as key=value, with no spaces.")
    if key in GROUPS and value == "null":
        raise InputError(f"{key} cannot be null: {suggestion(value, options(key))}")
    bare = key.lstrip("+")
    if bare in PATH_KEYS and value != "null" and not re.fullmatch(r"""(['"]).*\1""", value):
        is_there = bare not in OUTPUT_KEYS and "${" in value and exists(value)
        value = quoted(value) if is_there else in_quotes(with_text_escaped(value, known))
    elif not value.isascii() and re.fullmatch(r"""[^][{}'",]+""", value):  # Hydra wants these quoted.
        value = in_quotes(value)
    else:
        value = with_text_escaped(value, known)
    if "." in bare and bare.partition(".")[0] in OPEN_SECTIONS:
        key = f"++{bare}"
    return f"{bare if bare in GROUPS else key}{equals}{value}"


def is_a_race(config: Config) -> bool:
    return str(config.get("algo", {}).get("_target_")).endswith(".Auto")


def names_an_algorithm(keys: Iterable[str]) -> bool:
    return any(section_of(key) in ("algo", "experiment") for key in keys)


def compose(command: str, overrides: list[str]) -> Config:
    from pgtrain.cli.composing import Composition

    return Composition(command, overrides).config


def merged(base: Config, changes: Config) -> Config:
    """`base` with the changes, section by section."""
    nested = {
        key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)
    }
    return base | changes | {key: merged(base[key], changes[key]) for key in nested}


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        HydraException,
        OmegaConfBaseException,
        yaml.YAMLError,
        ValueError,
        KeyError,
        RecursionError,
    ) as error:
        raise _explain(error) from error


def _explain(error: Exception) -> InputError:
    if isinstance(error, OverrideParseException):
        typed = error.override.lstrip("+")
        return InputError(f"Cannot read {typed!r}: close each bracket, and put odd characters in quotes.")
    if isinstance(error, MissingConfigException) and (missing := error.missing_cfg_file):
        if missing in EXTRAS and not (
            find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{EXTRAS[missing][1]}")
        ):
            return InputError(
                f'This {missing.split("/")[1]} is an extra: pip install "pgtrain[{EXTRAS[missing][0]}]".'
            )
        group, _, name = missing.rpartition("/")
        if error.options:
            return InputError(f"Unknown {group} {name}: {suggestion(name, error.options)}")
    if isinstance(error, MissingMandatoryValue):
        return InputError(f"{error.full_key} is ??? in your config: give {error.full_key}=VALUE.")
    if isinstance(error, RecursionError):
        return InputError("A config includes itself: check its defaults list.")
    if "Ambiguous value" in str(error):
        return InputError(
            f"{first_line(error)}: add -m to sweep over the values, or write a list in brackets."
        )
    if found := re.match(r"In '_?(.*?)_?': (?:\w+ raised while composing config:\s*)?(.+)", str(error)):
        place = "your config" if found[1] in ("primary", "choices") else f"{found[1]}.yaml"
        return InputError(f"In {place}: {found[2].rstrip('.')}.")
    if isinstance(error, KeyError) and not isinstance(error, OmegaConfBaseException):
        return InputError(f"The config asks for {error}, which is not set.")
    cause = error if str(error) else error.__cause__ or error
    key = getattr(cause, "full_key", None)
    return InputError(f"Cannot work out {key}: {first_line(cause)}." if key else f"{first_line(cause)}.")
