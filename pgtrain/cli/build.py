"""Make objects from the sections of a config."""

from collections.abc import Callable
from typing import Any

import hydra
from hydra.errors import HydraException
from torch import nn

from pgtrain import catalogue
from pgtrain.checks import InputError, call, first_line
from pgtrain.cli.config import Config
from pgtrain.env import Env
from pgtrain.policy import Policy


def target_of(section: str, config: Config) -> Callable[..., Any]:
    if "_target_" not in config:
        raise InputError(f"No {section} is chosen: give {section}=NAME or {section}._target_=module.Class.")
    try:
        target: Callable[..., Any] = hydra.utils.get_object(str(config["_target_"]))
    except (ImportError, ValueError) as error:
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
        return hydra.utils.instantiate(value, _convert_="all")
    return [_nested(item) for item in value] if isinstance(value, list) else value


def build(section: str, config: Config, *leading: Any) -> Any:
    return call(section, target_of(section, config), arguments_of(section, config), *leading)


def build_policy(config: Config, env: Env) -> nn.Module:
    """A `Policy` is given the environment's spaces. Any other module gets its own keys alone."""
    target = target_of("policy", config)
    leading = [env.spaces] if isinstance(target, type) and issubclass(target, Policy) else []
    policy: nn.Module = build("policy", config, *leading)
    return policy


def saved_env(saved: Config, overrides: Config) -> Env:
    """The environment of a checkpoint, with the user's changes. Only the user's own words are trusted."""
    if "_target_" in overrides:
        chosen: Env = build("env", overrides)
        return chosen
    kind = catalogue.environments().get(str(saved.get("_target_")))
    if kind is None:
        raise InputError(
            f"The checkpoint was trained on {saved.get('_target_')}, which pgtrain will not import unasked: "
            "name it with env._target_=."
        )
    arguments = {key: value for key, value in saved.items() if key != "_target_"}
    env: Env = call("env", kind, arguments | arguments_of("env", overrides))
    return env
