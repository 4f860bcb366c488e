"""Make objects from the sections of a config."""

import logging
from collections.abc import Callable
from typing import Any

import hydra
from hydra.errors import HydraException

from pgtrain.cli.config import Config, merged
from pgtrain.cli.escaping import literal
from pgtrain.core.checks import InputError, call, first_line
from pgtrain.env import Env


def target_of(section: str, config: Config) -> Callable[..., Any]:
    if "_target_" not in config:
        raise InputError(f"No {section} is chosen: give {section}=NAME or {section}._target_=module.Class.")
    logging.getLogger("hydra.utils").disabled = True  # It would repeat the error below.
    try:
        target: Callable[..., Any] = hydra.utils.get_object(str(config["_target_"]))
    except Exception as error:  # The user's module may fail in any way.
        reason = first_line(error.__cause__ or error)
        raise InputError(
            f"Cannot import {section}._target_={config['_target_']} ({reason}): check it."
        ) from error
    if not callable(target):
        raise InputError(f"{section}._target_={config['_target_']} is no class: give module.Class.")
    return target


def arguments_of(section: str, config: Config) -> Config:
    """A section's keys, with any nested `_target_` built."""
    arguments = {key: value for key, value in config.items() if key != "_target_"}
    try:
        return {key: _nested(value) for key, value in arguments.items()}
    except HydraException as error:
        raise InputError(f"Cannot build {section}: {first_line(error.__cause__ or error)}.") from error


def _nested(value: Any) -> Any:
    if isinstance(value, dict) and "_target_" in value:
        return hydra.utils.instantiate(literal(value), _convert_="all")
    return [_nested(item) for item in value] if isinstance(value, list) else value


def build(section: str, config: Config, *leading: Any) -> Any:
    return call(section, target_of(section, config), arguments_of(section, config), *leading)


def build_env(config: Config, earlier: Config | None = None) -> Env:
    env = call("env", target_of("env", config), merged(earlier or {}, arguments_of("env", config)))
    if not isinstance(env, Env):
        raise InputError(
            f"env._target_={config['_target_']} is no environment: subclass pgtrain.Env or EventEnv."
        )
    return env
