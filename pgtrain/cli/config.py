"""Compose a command's config with Hydra, and turn Hydra's complaints into one line each."""

import re
from collections.abc import Collection, Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pgtrain.cli.escaping import as_text, in_quotes, with_text_escaped
from pgtrain.cli.settings_file import env_file
from pgtrain.inputs.checks import InputError, first_line, suggestion
from pgtrain.storage.catalogue import plain
from pgtrain.storage.files import exists

Config = dict[str, Any]
FOLDER = Path(str(resources.files("pgtrain.configs")))
GROUPS = ("env", "policy", "algo", "logger", "experiment")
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
PATH_KEYS = ("out", "checkpoint", "resume", "env.file", "env.path", "env.id")
ENV_FILE = "env_file"
"""Where a config records the path of its `env.file`, and what that held."""
OPEN_SECTIONS = ("env", "policy", "algo", "logger", "trainer", "evaluation")
"""Their keys are checked against the class that receives them, so none needs Hydra's `+`."""


def options(group: str) -> list[str]:
    return sorted(file.stem for file in (FOLDER / group).glob("*.yaml"))


def quoted(text: str) -> str:
    """Any text as a value that Hydra reads back unchanged."""
    return in_quotes(as_text(text))


def for_hydra(override: str, known: Collection[str] = ()) -> str:
    """`known` are the keys that ${…} may name. Any other is text, as is the name of an input that exists."""
    key, equals, value = override.partition("=")
    if not equals or key.startswith("~"):
        raise InputError(f"Cannot read {override!r}: write each setting as key=value, with no spaces.")
    if key in GROUPS and value == "null":
        raise InputError(f"{key} cannot be null: {suggestion(value, options(key))}")
    bare = key.lstrip("+")
    if bare in PATH_KEYS and value != "null" and not re.fullmatch(r"""(['"]).*\1""", value):
        is_there = bare != "out" and "${" in value and exists(value)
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


def names_an_algorithm(overrides: Iterable[str]) -> bool:
    return any(re.match(r"\+*(algo|experiment)\b", override) for override in overrides)


def _implied(command: str, typed: dict[str, str]) -> list[str]:
    """The choices of groups that these keys call for."""
    keys = set(typed)
    implied = [
        f"{group}=custom" for group in ("env", "policy") if f"{group}._target_" in keys and group not in keys
    ]
    model = typed.get("env", "custom" if "env._target_" in keys else "")
    if command == "train" and model in RACED and not names_an_algorithm(keys):
        implied.append("algo=auto")
    if command in ("diagnose", "plan") and not keys & {"checkpoint", "experiment", "env", "env._target_"}:
        implied.append("env=admission")
    has_policy = keys & {"checkpoint", "policy", "policy._target_"}
    if command == "diagnose" and "env._target_" in keys and not has_policy:
        implied.append("policy=mlp")
    return implied


def _without(settings: Config, section: str, keys: set[str]) -> Config:
    kept = {name: value for name, value in settings.items() if f"{section}.{name}" not in keys}
    return {
        name: _without(value, f"{section}.{name}", keys) if isinstance(value, dict) else value
        for name, value in kept.items()
    }


def compose(command: str, overrides: list[str]) -> Config:
    known = _check_top_level(command, overrides)
    typed = {key.lstrip("+"): value for key, _, value in (override.partition("=") for override in overrides)}
    keys, overrides = set(typed), [*_implied(command, typed), *overrides]
    try:
        with hydra.initialize_config_dir(str(FOLDER), version_base="1.3"):
            composed = hydra.compose(command, [for_hydra(item, known) for item in overrides])
        config: Config = OmegaConf.to_container(composed, resolve=True)  # type: ignore[assignment]
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error) from error
    for section in OPEN_SECTIONS:
        if not isinstance(config.get(section, {}), dict):
            raise InputError(f"{section} is {config[section]!r}: set its keys, as in {section}.key=value.")
    idle = ["policy"] if command == "plan" and "checkpoint" not in keys else []
    for group in [*UNUSED.get(command, ()), *idle]:
        if any(key.partition(".")[0] == group for key in keys):
            raise InputError(f"pgtrain {command} takes no {group} here: remove it.")
        config.pop(group, None)
    if is_a_race(config) and not any(key.partition(".")[0] == "policy" for key in keys):
        config["policy"] = {}
    if "file" in config.get("env", ()):
        # Its keys rank above the group's defaults, and below the command line.
        file = config["env"].pop("file")
        settings = env_file(file, config["env"], keys)
        config["env"] = merged(config["env"], _without(settings, "env", keys))
        config[ENV_FILE] = {"path": str(Path(str(file)).expanduser().absolute()), "settings": plain(settings)}
    return config


def merged(base: Config, changes: Config) -> Config:
    """`base` with the changes, section by section."""
    nested = {
        key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)
    }
    return base | changes | {key: merged(base[key], changes[key]) for key in nested}


def explain(error: Exception) -> InputError:
    if isinstance(error, OverrideParseException):
        typed = error.override.lstrip("+")
        return InputError(f"Cannot read {typed!r}: close each bracket, and put odd characters in quotes.")
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return InputError(f"Unknown {group} {name}: {suggestion(name, error.options)}")
    if "Ambiguous value" in str(error):
        return InputError(
            f"{first_line(error)}: add -m to sweep over the values, or write a list in brackets."
        )
    return InputError(f"{first_line(error)}.")


def _check_top_level(command: str, overrides: list[str]) -> set[str]:
    top = yaml.safe_load((FOLDER / f"{command}.yaml").read_text(encoding="utf-8"))
    entries = (entry for entry in top.pop("defaults") if isinstance(entry, dict))
    known = {*top, *(key.split()[-1] for entry in entries for key in entry)}
    for override in overrides:
        section, dot, rest = override.partition("=")[0].lstrip("+~").partition(".")
        if "=" in override and section not in known:
            raise InputError(f"Unknown key {section}{dot}{rest}: {suggestion(section, known)}")
    return known


def help_text(command: str, overrides: list[str]) -> str:
    config = compose(command, overrides)
    groups = [group for group in GROUPS if group in config or (group, command) == ("experiment", "train")]
    choices = "".join(f"{group}= {' | '.join(options(group))}\n" for group in groups)
    keys = yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=10)
    return f"{choices}\nChange any key with key=value. Null is a default that suits the model.\n\n{keys}"
