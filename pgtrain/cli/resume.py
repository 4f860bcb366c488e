"""The config and the parts of a run that is resumed."""

import shlex
import sys
from pathlib import Path

from torch import nn

from pgtrain import catalogue
from pgtrain.cli.config import Config, compose, merged
from pgtrain.cli.saved import parts_of, unasked
from pgtrain.cli.settings_file import read_settings
from pgtrain.env import Env
from pgtrain.estimators import Auto
from pgtrain.estimators.learner import Algorithm
from pgtrain.process import ProcessEnv
from pgtrain.training.resuming import Resumption, refuse_contradictions
from pgtrain.training.wandb_settings import Wandb

PARTS = ("env", "policy", "algo")


def typed(composed: Config, overrides: list[str]) -> Config:
    """The part of a composed config that the user asked for, without the defaults around it."""
    asked: Config = {}
    for key, _, value in (override.lstrip("+").partition("=") for override in overrides):
        section, name, *_ = *key.split("."), ""
        if key == "experiment":
            more = {part: composed[part] for part in PARTS}
        elif key in PARTS:
            more = {key: {"_target_": composed[key].get("_target_")}}
        elif name:
            names = read_settings(value) if key == "env.file" else [name]
            more = {section: {item: composed[section][item] for item in names}}
        else:
            more = {key: composed[key]}
        asked = merged(asked, more)
    return asked


def resumed_config(resumption: Resumption, asked: Config) -> Config:
    saved = _with_full_paths(resumption.config)
    known = saved | {"env": resumption.saved["env"] | saved.get("env", {})}
    fixed = {key: value for key, value in _with_full_paths(asked).items() if key in (*PARTS, "seed")}
    refuse_contradictions("", known, fixed)
    base = compose("train", ["logger=csv"]) | {
        key: value for key, value in saved.items() if value is not None
    }
    if "env" not in saved:  # A Markov reward process has none.
        del base["env"]
    if asked.get("logger") == {}:
        base["logger"] = {}
    config, named = merged(base | {"out": None}, asked), _imports(asked)
    for key, target in _imports(config).items():
        if key.endswith("_target_") and named.get(key) != target:
            raise unasked(key, target)
    return config


def resumed_parts(resumption: Resumption, asked: Config) -> tuple[Env, nn.Module]:
    env_keys = dict(asked.get("env", {}))
    if "env._target_" not in _imports(asked):  # It would ask for a built-in afresh.
        env_keys.pop("_target_", None)
    return parts_of(resumption.saved, env_keys, asked.get("policy", {}))


def command(config: Config, folder: Path) -> str:
    """What to type to go on."""
    program = ["python", sys.argv[0]] if Path(sys.argv[0]).name == "train.py" else ["pgtrain", "train"]
    named = (f"{key}={name}" for key, name in _imports(config).items())
    return shlex.join([*program, f"resume={folder}", *named])


def _algorithms() -> dict[str, str]:
    """The full path of each built-in algorithm, under that and under its short one."""
    paths = catalogue.classes("pgtrain.estimators", Algorithm) | {catalogue.path_of(Auto): Auto}
    return {
        name: path for path, kind in paths.items() for name in (path, f"pgtrain.estimators.{kind.__name__}")
    }


def _with_full_paths(config: Config) -> Config:
    path = _algorithms().get(config.get("algo", {}).get("_target_"))
    return merged(config, {"algo": {"_target_": path}}) if path else config


def _imports(config: Config) -> dict[str, str]:
    """The settings that make a run import something other than pgtrain's own parts."""
    own = {
        "env._target_": {*catalogue.environments(), catalogue.path_of(ProcessEnv), "pgtrain.envs.gym.make"},
        "policy._target_": set(catalogue.policies()),
        "algo._target_": set(_algorithms()),
        "logger._target_": {catalogue.path_of(Wandb)},
    }
    targets = {
        key: target for part in config for key, target in catalogue.targets_in(config[part], part).items()
    }
    found = {key: str(target) for key, target in targets.items() if str(target) not in own.get(key, ())}
    gym_id = str(config.get("env", {}).get("id"))
    return found | ({"env.id": gym_id} if ":" in gym_id else {})
