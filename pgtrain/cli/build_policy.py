"""Make a fresh policy from a config."""

from collections.abc import Collection

import torch
from torch import nn

from pgtrain.batch_env import BatchEnv
from pgtrain.cli.build import arguments_of, build, build_env, target_of
from pgtrain.cli.config import Config
from pgtrain.core.checks import InputError, call, whole
from pgtrain.env import Env
from pgtrain.inspection.search import quick_check
from pgtrain.policies.policy import Policy
from pgtrain.policies.process import RewardProcess
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.spaces import Spaces
from pgtrain.tuning.candidate import FAMILIES, usual_policy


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
