"""Make objects from the sections of a config."""

import logging
from collections.abc import Callable, Collection
from typing import Any

import hydra
import torch
from hydra.errors import HydraException
from torch import nn

from pgtrain.batch_env import BatchEnv
from pgtrain.cli.config import Config, merged
from pgtrain.cli.escaping import literal
from pgtrain.core.checks import InputError, call, first_line, whole
from pgtrain.env import Env
from pgtrain.inspection.search import quick_check
from pgtrain.policies.policy import Policy
from pgtrain.policies.process import RewardProcess
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.spaces import Spaces
from pgtrain.tuning.candidate import FAMILIES, usual_policy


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


def _is_kind(config: Config, base: type) -> bool:
    target = target_of("policy", config)
    return isinstance(target, type) and issubclass(target, base)


def build_policy(config: Config, spaces: Spaces, earlier: Config | None = None) -> nn.Module:
    """A `Policy` is given the environment's spaces. Any other module gets its own keys alone."""
    leading = [spaces] if _is_kind(config, Policy) and not _is_kind(config, RewardProcess) else []
    arguments = (earlier or {}) | arguments_of("policy", config)
    policy = call("policy", target_of("policy", config), arguments, *leading)
    if not isinstance(policy, nn.Module):
        raise InputError(f"policy._target_={config['_target_']} is no module: subclass torch.nn.Module.")
    return policy


def fresh_parts(config: Config, given: Collection[str] = ("policy",)) -> tuple[Env, nn.Module]:
    """The environment and a new policy. A Markov reward process brings its own, in place of `env`.

    Unless the keys that the user has `given` choose a policy, entities or a `BatchEnv` get their usual one.
    """
    torch.manual_seed(whole("seed", config["seed"]))
    if _is_kind(config["policy"], RewardProcess):
        process = build("policy", config["policy"])
        del config["env"]
        return process.env(), process
    env = build_env(config["env"])
    spaces = env.spaces
    if (spaces.entities or isinstance(env, BatchEnv)) and not {"policy", "policy._target_"} & {*given}:
        keys = usual_policy(spaces, target_of("algo", config["algo"]))
        keys |= {key: item for key, item in config["policy"].items() if f"policy.{key}" in given}
        config["policy"] = {"_target_": f"pgtrain.models.{FAMILIES[keys.pop('policy')]}"} | keys
    return env, build_policy(config["policy"], spaces)


def checked_parts(env: Env, module: nn.Module) -> tuple[MDP, Policy]:
    mdp = quick_check(describe(env))
    return mdp, as_policy(module, mdp.spaces)
