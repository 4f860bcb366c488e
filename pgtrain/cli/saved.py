"""Make objects from a checkpoint. It is not trusted: only what the user names is ever imported."""

import logging
from collections.abc import Collection
from typing import Any

from torch import nn

from pgtrain.cli import edits
from pgtrain.cli.build import arguments_of, build_env, target_of
from pgtrain.cli.build_policy import build_policy, checked_parts
from pgtrain.cli.config import Config, merged
from pgtrain.core.checks import InputError, call, flag
from pgtrain.env import Env
from pgtrain.estimators.auto import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.policies.policy import Policy
from pgtrain.policies.process import ProcessEnv, RewardProcess
from pgtrain.simulators.mdp import MDP
from pgtrain.spaces import Spaces
from pgtrain.storage import catalogue, checkpoint
from pgtrain.training.tensorboard_settings import TensorBoard
from pgtrain.training.wandb_settings import Wandb

log = logging.getLogger(__name__)
OWN_BASES = {"env._target_": Env, "policy._target_": Policy, "algo._target_": (Algorithm, Auto)}
OWN_CLASSES: dict[str, list[type]] = {"env._target_": [ProcessEnv], "logger._target_": [Wandb, TensorBoard]}


def read_for_use(config: Config) -> dict[str, Any]:
    """The checkpoint. With `network=true`, any rule that its run recommends is set aside."""
    return checkpoint.read(config["checkpoint"]) | (
        {"rule": None} if flag("network", config["network"]) else {}
    )


def saved_parts(config: Config, saved: dict[str, Any] | None = None) -> tuple[MDP, Policy]:
    """The policy in a checkpoint, and the model to run it on. It warns of what has changed since."""
    mdp, policy, remarks = remarked_parts(config, saved or checkpoint.read(config["checkpoint"]))
    edits.warn(remarks)
    return mdp, policy


def remarked_parts(config: Config, saved: dict[str, Any]) -> tuple[MDP, Policy, list[str]]:
    if config["policy"] and "_target_" not in config["policy"]:
        raise InputError(f"policy.{next(iter(config['policy']))} cannot change a saved policy: remove it.")
    env, module = parts_of(saved, config["env"], config["policy"])
    remarks = edits.passed_over(saved, env, config["env"], config["checkpoint"])
    remarks += edits.taken_up(saved, env, module)
    return *checked_parts(env, module), remarks


def keep_the_runs_values(config: Config, keys: Collection[str]) -> None:
    """Where `env=NAME` is the checkpoint's own model, leave only the keys that were typed, as on resuming."""
    if catalogue.built_in(config["env"].get("_target_")):
        saved, typed = checkpoint.read(config["checkpoint"]), edits.typed_env(config, keys)
        if edits.names_its_own_model(config, typed, saved):
            edits.warn(edits.kept_values(config, typed, saved))
            config["env"] = typed


def parts_of(saved: dict[str, Any], env_keys: Config, policy_keys: Config) -> tuple[Env, nn.Module]:
    is_process = saved["env"].get("_target_") == catalogue.path_of(ProcessEnv)
    env = None if is_process else saved_env(saved, env_keys)
    policy = saved_policy(saved, policy_keys)
    if isinstance(policy, RewardProcess):
        return policy.env(), policy
    if env is None:
        raise InputError(
            "The checkpoint holds a Markov reward process: name its class with policy._target_=."
        )
    return env, policy


def saved_policy(saved: dict[str, Any], overrides: Config) -> Policy:
    named = overrides.get("_target_")
    if not named or catalogue.built_in(named, Policy):
        return checkpoint.restore_policy(saved)
    arguments = _saved_arguments(saved, "policy", overrides)
    return checkpoint.restore_policy(
        saved, build_policy(overrides, Spaces.from_dict(saved["policy"]["spaces"]), arguments)
    )


def saved_env(saved: dict[str, Any], overrides: Config) -> Env:
    """The environment of a checkpoint, with the user's changes."""
    if "_target_" in overrides:
        if str(overrides["_target_"]).startswith("pgtrain."):
            return build_env(overrides)
        defaults = edits.earlier_defaults(saved, target_of("env", overrides))
        return build_env(overrides, defaults | _saved_arguments(saved, "env", overrides))
    arguments = dict(saved["env"])
    name = arguments.pop("_target_", None)
    if (kind := catalogue.built_in(name, Env)) is None:
        raise import_refusal("env._target_", saved.get("config", {}).get("env", {}).get("_target_", name))
    for field in catalogue.fields_of(kind):
        if field.metadata.get("read_from") in overrides:
            arguments[field.name] = None
    for key, value in foreign_imports({"env": arguments}).items():
        if key.split(".")[1] not in overrides:
            raise import_refusal(key, value)
    env: Env = call("env", kind, merged(arguments, arguments_of("env", overrides)))
    return env


def foreign_imports(config: Config) -> dict[str, str]:
    """The settings that make a run import something other than pgtrain's own parts."""
    found = {
        key: str(path) for part in config for key, path in catalogue.targets_in(config[part], part).items()
    }
    gym_id = str(config.get("env", {}).get("id"))  # Gymnasium imports the module in `module:Id`.
    return {key: path for key, path in found.items() if not _is_own(key, path)} | (
        {"env.id": gym_id} if ":" in gym_id else {}
    )


def _is_own(key: str, path: str) -> bool:
    if path in map(catalogue.path_of, OWN_CLASSES.get(key, ())):
        return True
    base = object if key == "env._target_" and path.endswith(".make") else OWN_BASES.get(key)
    return bool(base and catalogue.built_in(path, base))


def import_refusal(key: str, value: object) -> InputError:
    return InputError(f"The run used {value}, which pgtrain will not import unasked: add {key}={value}.")


def _saved_arguments(saved: dict[str, Any], section: str, overrides: Config) -> Config:
    """The plain arguments that the run gave a class of the user's, if the user now names one like it."""
    earlier = dict(saved.get("config", {}).get(section) or (saved["env"] if section == "env" else {}))
    before, now = (
        str(item).rpartition(".")[2] for item in (earlier.pop("_target_", None), overrides["_target_"])
    )
    if before != now:
        if earlier:
            log.warning("warning: the run used a %s, so its arguments are not passed to %s.", before, now)
        return {}
    for key, value in earlier.items():
        if key not in overrides and (targets := catalogue.targets_in(value, f"{section}.{key}")):
            raise import_refusal(*targets.popitem())
    return earlier
