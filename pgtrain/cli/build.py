"""Make objects from the sections of a config."""

from collections.abc import Callable
from typing import Any

import hydra
import torch
from hydra.errors import HydraException
from torch import nn

from pgtrain import catalogue, checkpoint
from pgtrain.checks import InputError, call, first_line, whole
from pgtrain.cli.config import Config
from pgtrain.env import Env
from pgtrain.policy import Policy
from pgtrain.process import ProcessEnv, RewardProcess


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


def build_env(config: Config) -> Env:
    env = build("env", config)
    if not isinstance(env, Env):
        raise InputError(
            f"env._target_={config['_target_']} is no environment: subclass pgtrain.Env or EventEnv."
        )
    return env


def _is_kind(config: Config, base: type) -> bool:
    target = target_of("policy", config)
    return isinstance(target, type) and issubclass(target, base)


def build_policy(config: Config, env: Env | None) -> nn.Module:
    """A `Policy` is given the environment's spaces. Any other module gets its own keys alone."""
    policy = build("policy", config, *([env.spaces] if env and _is_kind(config, Policy) else []))
    if not isinstance(policy, nn.Module):
        raise InputError(f"policy._target_={config['_target_']} is no module: subclass torch.nn.Module.")
    return policy


def fresh_parts(config: Config) -> tuple[Env, nn.Module]:
    """The environment and a new policy. A Markov reward process brings its own, in place of `env`."""
    torch.manual_seed(whole("seed", config["seed"]))
    if _is_kind(config["policy"], RewardProcess):
        process = build("policy", config["policy"])
        del config["env"]
        return process.env(), process
    env = build_env(config["env"])
    return env, build_policy(config["policy"], env)


def saved_parts(config: Config) -> tuple[Env, nn.Module]:
    """The policy in a checkpoint, and the environment to run it on."""
    saved = checkpoint.read(config["checkpoint"])
    is_process = saved["env"].get("_target_") == catalogue.path_of(ProcessEnv)
    env = None if is_process else saved_env(saved["env"], config["env"])
    named = config["policy"].get("_target_")
    module = build_policy(config["policy"], env) if named and named not in catalogue.policies() else None
    policy = checkpoint.restore_policy(saved, module)
    if isinstance(policy, RewardProcess):
        return policy.env(), policy
    if env is None:
        raise InputError(
            "The checkpoint holds a Markov reward process: name its class with policy._target_=."
        )
    return env, policy


def saved_env(saved: Config, overrides: Config) -> Env:
    """The environment of a checkpoint, with the user's changes. Only the user's own words are trusted."""
    if "_target_" in overrides:
        return build_env(overrides)
    kind = catalogue.environments().get(str(saved.get("_target_")))
    if kind is None:
        raise InputError(
            f"The checkpoint was trained on {saved.get('_target_')}, which pgtrain will not import unasked: "
            "name it with env._target_=."
        )
    arguments = {key: value for key, value in saved.items() if key != "_target_"}
    env: Env = call("env", kind, arguments | arguments_of("env", overrides))
    return env
