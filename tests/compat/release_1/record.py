"""Record what release 1 offers and computes, in surface.json, figures.json and stored/.

Run it with a checkout of commit 546c628 first on PYTHONPATH. The tests measure today's code likewise.
"""

import inspect
import json
import os
import pkgutil
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import own
import program
import torch

import pgtrain
from pgtrain.cli import config
from pgtrain.cli.main import COMMANDS, main

HERE = Path(__file__).resolve().parent
LINK, GRID = "env=admission policy=mlp policy.hidden=[4] steps=2e4", "env=gridworld env.size=4 steps=1e4"
SMALL_CRITIC = "algo.critic_hidden=[4]"
OWN = ["env._target_=own.Server", "policy._target_=own.Net"]
RUNS = {
    "online": "algo=online steps=2e4",
    "regenerative": "algo=regenerative algo.paths=2 steps=2e4",
    "truncated": "algo=truncated algo.optimizer=rmsprop engine=autograd steps=2e4",
    "discounted_critic": f"{LINK} algo=discounted algo.critic=true algo.paths=16 {SMALL_CRITIC}",
    "ppo": f"{LINK} algo=ppo algo.paths=16 algo.warm_up=1 {SMALL_CRITIC}",
    "sf1": f"{GRID} algo=sf1 algo.directions=1 algo.episodes=32",
    "sf2": f"{GRID} algo=sf2",
    "reinforce": f"{GRID} algo=reinforce {SMALL_CRITIC}",
    "exact": "env=table env.path=roof.csv algo.max_updates=4",
    "process": "policy=service_rate algo=online steps=2e4",
    "own_module": f"{' '.join(OWN)} policy.width=3 env.price=4 algo=discounted algo.paths=50 steps=2e4",
    "gaussian": "env=gym env.id=Pendulum-v1 env.max_steps=10 policy.hidden=[4] algo=ppo algo.paths=2 "
    f"algo.window=20 algo.warm_up=0 {SMALL_CRITIC} steps=80",
    "toy_text": "env=gym env.id=FrozenLake-v1 policy=table algo=exact algo.max_updates=4",
    "solved_table": None,
}


def classes_named(name):
    return OWN if name == "own_module" else []


def loaded(name, folder):
    return pgtrain.load_policy(folder, own.Net(3) if name == "own_module" else None)


def outputs(policy):
    """Its probabilities, or its means and deviations, at some fixed observations."""
    spaces = policy.spaces
    observations = np.random.default_rng(0).integers(2, size=(4, spaces.observation_size))
    if spaces.observation_size == 6:  # A link, nearly full, where its policy is undecided.
        observations = np.hstack([np.tile([3, 3, 2], (3, 1)), np.eye(3)])
    if spaces.bounds:
        return policy(policy.tensor(observations)).flatten().tolist()
    return policy.probs(observations, np.ones(spaces.choices)).flatten().tolist()


def measure(name):
    """Load, evaluate and resume a copy of a stored run, in the current folder."""
    shutil.copytree(HERE / "stored" / name, name)
    figures = {"outputs": outputs(loaded(name, name))}
    assert main(["evaluate", f"checkpoint={name}", *classes_named(name), f"out={name}_scored"]) == 0
    figures["objective"] = program.summary_of(Path(f"{name}_scored"))["objective"]
    if RUNS[name]:
        figures["best_outputs"] = outputs(loaded(name, f"{name}/best.ckpt"))
        steps = program.summary_of(Path(name))["steps"]
        more = f"steps={2 * steps}" if steps else "algo.max_updates=8"
        assert main(["train", f"resume={name}", more, *classes_named(name)]) == 0
        figures["resumed_outputs"] = outputs(loaded(name, name))
    return figures


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def arguments_of(function):
    """Each parameter's place, or null if it must be named, and whether it may be left out."""
    parameters = inspect.signature(function).parameters.values()
    return {
        item.name: [None if item.kind is item.KEYWORD_ONLY else place, item.default is not item.empty]
        for place, item in enumerate(parameters)
        if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)
    }


def config_keys(command, overrides):
    def flat(section, prefix):
        for key, value in section.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]

    return sorted(flat(config.compose(command, overrides), ""))


def _surface():
    """The supported names with their arguments and attributes, every module, and every config key."""
    homes = ["pgtrain", "pgtrain.estimators", "pgtrain.gym"]
    paths = [f"{home}.{name}" for home in homes for name in import_module(home).__all__]
    packages = [package for package in Path(pgtrain.__file__).parent.iterdir() if package.is_dir()]
    modules = [f"pgtrain.{file.stem}" for file in sorted(Path(pgtrain.__file__).parent.glob("[a-z]*.py"))]
    for package in sorted({"envs", "models", *(folder.name for folder in packages)} - {"__pycache__"}):
        found = pkgutil.iter_modules(import_module(f"pgtrain.{package}").__path__)
        modules += [f"pgtrain.{package}.{item.name}" for item in found if item.name != "wandb_relay"]
    for module in modules:
        is_contract = module in ("pgtrain.env", "pgtrain.twin")
        for name, item in vars(import_module(module)).items():
            is_part = isinstance(item, type) and issubclass(item, pgtrain.Env | pgtrain.Policy)
            is_built_in = is_part and module.startswith(("pgtrain.envs", "pgtrain.models"))
            if getattr(item, "__module__", None) == module and (is_contract or is_built_in):
                paths.append(f"{module}.{name}")
    names = {}
    for path in [*paths, "pgtrain.envs.gym.make"]:
        item = find(path)
        ours = [kind for kind in getattr(item, "__mro__", ()) if kind.__module__.startswith("pgtrain")]
        names[path] = {
            "arguments": {} if path.endswith(("Error", "Scratch", "Random")) else arguments_of(item),
            "attributes": sorted({name for kind in ours for name in vars(kind) if name[0] != "_"}),
        }
    choices = [f"{group}={name}" for group in config.GROUPS for name in config.options(group)]
    commands = [*COMMANDS, *(f"{'plan' if 'plan_' in choice else 'train'} {choice}" for choice in choices)]
    keys = {line: config_keys(line.split()[0], line.split()[1:]) for line in commands}
    usual = set(keys["train"])
    keys = {line: [key for key in own if " " not in line or key not in usual] for line, own in keys.items()}
    return {"modules": dict.fromkeys(modules), "names": names, "keys": keys}


def _write(name, sections):
    """JSON with one line an entry."""
    blocks = (
        f'"{title}": {{\n' + ",\n".join(f' "{key}": {json.dumps(item)}' for key, item in rows.items()) + "\n}"
        for title, rows in sections.items()
    )
    (HERE / name).write_text("{" + ",\n".join(blocks) + "}\n")


def _store_runs():
    shutil.rmtree(HERE / "stored", ignore_errors=True)
    shutil.copy(HERE / "roof.csv", ".")
    for name, keys in RUNS.items():
        solve, train = ["solve", "env=table", "env.path=roof.csv"], ["train", "logger=csv", "log_points=2"]
        assert main([*(train + keys.split() if keys else solve), f"out={name}"]) == 0
        shutil.copytree(name, HERE / "stored" / name, ignore=shutil.ignore_patterns(".lock", "*.png"))


def _in_a_new_folder(function, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        torch.manual_seed(0)
        return function(*arguments)


if __name__ == "__main__":
    torch.set_num_threads(1)
    _write("surface.json", _surface())
    _in_a_new_folder(_store_runs)
    parts = {part.__name__: _in_a_new_folder(part) for part in program.PARTS}
    _write(
        "figures.json", {"program": parts, "runs": {name: _in_a_new_folder(measure, name) for name in RUNS}}
    )
