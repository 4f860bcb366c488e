"""The config and the parts of a run that is resumed."""

import shlex
import sys
from pathlib import Path
from typing import Any

from torch import nn

from pgtrain import catalogue, estimators
from pgtrain.cli.config import Config, compose, merged
from pgtrain.cli.saved import parts_of, unasked
from pgtrain.cli.settings_file import read_settings
from pgtrain.env import Env
from pgtrain.training.resuming import Resumption, refuse_contradictions

FIXED = ("env", "policy", "algo", "seed")
WANDB = "pgtrain.training.wandb_settings.Wandb"


def typed(composed: Config, overrides: list[str]) -> Config:
    """The part of a composed config that the user asked for, without the defaults around it."""
    asked: Config = {}
    for key, _, value in (override.lstrip("+").partition("=") for override in overrides):
        section, _, name = key.partition(".")
        if key == "experiment":
            asked = merged(asked, {part: composed[part] for part in FIXED[:3] if part in composed})
        elif key in FIXED[:3]:
            asked = merged(asked, {key: {"_target_": composed[key].get("_target_")}})
        elif key == "env.file":
            asked = merged(asked, {"env": {name: composed["env"][name] for name in read_settings(value)}})
        elif name:
            name = name.partition(".")[0]
            asked = merged(asked, {section: {name: composed[section][name]}})
        else:
            asked[key] = composed[key]
    return asked


def resumed_config(resumption: Resumption, asked: Config) -> Config:
    saved = resumption.config
    known = saved | {"env": resumption.saved["env"] | saved.get("env", {})}
    fixed = {key: asked[key] for key in FIXED if key in asked}
    if (
        "_target_" in fixed.get("algo", {})
        and _algorithm(saved["algo"]) is _algorithm(fixed["algo"]) is not None
    ):
        known["algo"] = saved["algo"] | {"_target_": fixed["algo"]["_target_"]}  # One class has two paths.
    refuse_contradictions("", known, fixed)
    base = compose("train", ["logger=csv"]) | {
        key: value for key, value in saved.items() if value is not None
    }
    if "env" not in saved:  # A Markov reward process has none.
        del base["env"]
    if "logger" in asked and not asked["logger"]:
        base["logger"] = {}
    config = merged(base | {"out": None}, asked)
    _require_named(config, asked)
    return config


def _algorithm(section: Config) -> Any:
    module, _, name = str(section.get("_target_")).rpartition(".")
    return getattr(estimators, name) if module.startswith("pgtrain.") and name in estimators.__all__ else None


def _require_named(config: Config, asked: Config) -> None:
    """Every class that is not pgtrain's own must be named again by the user."""
    if (target := config["algo"]["_target_"]) and _algorithm(config["algo"]):
        config["algo"]["_target_"] = f"pgtrain.estimators.{target.rpartition('.')[2]}"
    named = catalogue.targets_in(asked, "")
    for key, target in imports(config).items():
        if key.endswith("_target_") and named.get(f".{key}") != target:
            raise unasked(key, target)


def imports(config: Config) -> dict[str, str]:
    """The settings that make a run import something from outside pgtrain."""
    own = {WANDB, "pgtrain.envs.gym.make", *catalogue.environments(), *catalogue.policies()}
    own |= {f"pgtrain.estimators.{name}" for name in estimators.__all__} | {"pgtrain.process.ProcessEnv"}
    found = {
        key[1:]: target
        for key, target in catalogue.targets_in(config, "").items()
        if target not in own or key.count(".") > 2 or not _fits(key.split(".")[1], target)
    }
    gym_id = str(config.get("env", {}).get("id"))
    return found | ({"env.id": gym_id} if ":" in gym_id else {})


def _fits(section: str, target: str) -> bool:
    homes = {
        "env": ("envs", "process"),
        "policy": ("models",),
        "algo": ("estimators",),
        "logger": ("training",),
    }
    return target.split(".")[1] in homes.get(section, ())


def resumed_parts(resumption: Resumption, config: Config, asked: Config) -> tuple[Env, nn.Module]:
    own = {key.partition(".")[0] for key in imports(config)}
    env_keys = {
        key: value for key, value in asked.get("env", {}).items() if key != "_target_" or "env" in own
    }
    if str(env_keys.get("_target_")).startswith("pgtrain."):
        del env_keys["_target_"]
    return parts_of(resumption.saved, env_keys, asked.get("policy", {}))


def command(config: Config, folder: Path) -> str:
    """What to type to go on."""
    program = ["python", sys.argv[0]] if Path(sys.argv[0]).name == "train.py" else ["pgtrain", "train"]
    return shlex.join(
        [*program, f"resume={folder}", *(f"{key}={name}" for key, name in imports(config).items())]
    )
