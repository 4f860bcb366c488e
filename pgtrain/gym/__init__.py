"""Gymnasium both ways: `make` brings an environment in, and `GymAdapter` takes a model out.

Importing this registers the built-in models with Gymnasium.
"""

from importlib import resources

import gymnasium
import yaml

from pgtrain.env import Env
from pgtrain.gym.adapter import GymAdapter
from pgtrain.gym.environment import make
from pgtrain.storage import catalogue

__all__ = ["GymAdapter", "make"]

EPISODE_STEPS = 1000
"""Where a system that never ends is truncated, since other trainers expect episodes."""


def _register() -> None:
    """`env=lost_sales` becomes pgtrain/LostSales-v0, and so for each model that needs no file."""
    for file in (resources.files("pgtrain.configs") / "env").iterdir():
        config = yaml.safe_load(file.read_bytes()) if file.name.endswith(".yaml") else {}
        kind = catalogue.built_in(config.get("_target_"), Env)
        if kind and not catalogue.read_from_files(kind):
            gymnasium.register(
                f"pgtrain/{file.name.removesuffix('.yaml').title().replace('_', '')}-v0",
                "pgtrain.gym.adapter:built_in",
                max_episode_steps=None if kind.episodic else EPISODE_STEPS,
                kwargs={"model": catalogue.path_of(kind)},
            )


_register()
