"""The config and the parts of a run that is resumed."""

import sys
from pathlib import Path

from torch import nn

from pgtrain.cli import edits
from pgtrain.cli.arguments import for_a_shell
from pgtrain.cli.composing import Composition
from pgtrain.cli.config import ENV_FILE, Config, defaults_of, merged
from pgtrain.cli.saved import foreign_imports, import_refusal, parts_of
from pgtrain.env import Env
from pgtrain.training.resuming import MAY_CHANGE, Resumption, is_same_class

PARTS = ("env", "policy", "algo")


def typed(composition: Composition) -> Config:
    """The part of a composed config that the user asked for, without the defaults around it."""
    asked: Config = {}
    composed, keys = composition.config, set(composition.keys)
    if "resume" in composition.typed and "out" not in composition.typed:
        keys.discard("out")  # One in a file says where the run began, and asks for no branch.
    for key in sorted(keys):
        section, name, *_ = *key.split("."), ""
        if section not in (*composed, "experiment"):
            continue
        if key == "experiment":
            more = {part: composed[part] for part in PARTS}
        elif key in PARTS:
            more = {key: {"_target_": composed[key].get("_target_")}}
        elif name:
            names = composed[ENV_FILE]["settings"] if key == "env.file" else [name]
            more = {section: {item: composed[section][item] for item in names if item in composed[section]}}
        else:
            more = {key: composed[key]}
        asked = merged(asked, more)
    return asked


def fixed_keys(asked: Config) -> Config:
    """Those that decide a run's course. They are compared with the run, and never applied to it."""
    return {key: value for key, value in asked.items() if key in (*PARTS, "seed")}


def resumed_config(resumption: Resumption, asked: Config) -> Config:
    saved, changes = resumption.config, {key: asked[key] for key in asked if key not in fixed_keys(asked)}
    for section, name in (key.split(".") for key in MAY_CHANGE):
        if name in asked.get(section, ()):
            changes.setdefault(section, {})[name] = asked[section][name]
    base: Config = defaults_of("train")[0] | {"logger": {}}
    base |= {key: value for key, value in saved.items() if value is not None}
    kind = base["logger"].get("_target_")
    if asked.get("logger") == {} or asked.get("logger", {}).get("_target_", kind) != kind:
        base["logger"] = {}
    config, named = merged(base | {"out": None}, changes), foreign_imports(asked)
    if is_same_class(named.get("env._target_"), config.get("env", {}).get("_target_")):
        config["env"] = config["env"] | {"_target_": named["env._target_"]}
    for key, target in foreign_imports(config).items():
        if key.endswith("_target_") and named.get(key) != target:
            raise import_refusal(key, target)
    return config


def resumed_parts(resumption: Resumption, asked: Config) -> tuple[Env, nn.Module]:
    env_keys = dict(asked.get("env", {}))
    if "env._target_" not in foreign_imports(asked):  # It would ask for a built-in afresh.
        env_keys.pop("_target_", None)
    env, policy = parts_of(resumption.saved, env_keys, asked.get("policy", {}))
    resumption.remarks += edits.passed_over(resumption.saved, env, env_keys, resumption.file)
    return env, policy


def command(config: Config, folder: Path, *keys: str) -> str:
    """What to type to go on."""
    program = ["python", sys.argv[0]] if Path(sys.argv[0]).name == "train.py" else ["pgtrain", "train"]
    named = (f"{key}={name}" for key, name in foreign_imports(config).items())
    return for_a_shell([*program, f"resume={folder}", *named, *keys])
