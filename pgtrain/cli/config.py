"""The built-in configs, and the parts of a key."""

import re
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

Config = dict[str, Any]
FOLDER = Path(str(resources.files("pgtrain.configs")))
GROUPS = ("env", "policy", "algo", "logger", "experiment")
ENV_FILE = "env_file"
"""Where a config records the path of its `env.file`, and what that held."""


def options(group: str) -> list[str]:
    return sorted(file.stem for file in (FOLDER / group).glob("*.yaml"))


@cache
def _config_of(command: str) -> Any:
    from omegaconf import OmegaConf

    return OmegaConf.load(FOLDER / f"{command}.yaml")


def defaults_of(command: str) -> tuple[Config, Config]:
    """A command's own top-level keys, and its choice from each group."""
    from omegaconf import OmegaConf

    keys: Any = OmegaConf.to_container(_config_of(command))
    entries = [entry for entry in keys.pop("defaults") if isinstance(entry, dict)]
    return keys, {group: choice for entry in entries for group, choice in entry.items()}


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def section_of(override: str) -> str:
    return re.split(r"[./@]", key_of(override))[0]


def is_a_race(config: Config) -> bool:
    return str(config.get("algo", {}).get("_target_")).endswith(".Auto")


def merged(base: Config, changes: Config) -> Config:
    """`base` with the changes, section by section."""
    nested = {
        key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)
    }
    return base | changes | {key: merged(base[key], changes[key]) for key in nested}
