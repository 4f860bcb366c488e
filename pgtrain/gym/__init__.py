"""pgtrain's environments for other trainers. Importing this registers the built-ins with Gymnasium."""

from importlib import resources

import gymnasium
import yaml

from pgtrain import catalogue
from pgtrain.gym.adapter import GymAdapter

__all__ = ["GymAdapter"]

EPISODE_STEPS = 1000
"""Where a system that never ends is truncated, since other trainers expect episodes."""


def _register() -> None:
    """`env=lost_sales` becomes pgtrain/LostSales-v0, and so for each model that needs no file."""
    for file in (resources.files("pgtrain.configs") / "env").iterdir():
        config = yaml.safe_load(file.read_bytes()) if file.name.endswith(".yaml") else {}
        kind = catalogue.environments().get(config.get("_target_", ""))
        if kind and not catalogue.read_from_files(kind):
            gymnasium.register(
                f"pgtrain/{file.name.removesuffix('.yaml').title().replace('_', '')}-v0",
                "pgtrain.gym.adapter:built_in",
                max_episode_steps=None if kind.episodic else EPISODE_STEPS,
                kwargs={"model": catalogue.path_of(kind)},
            )


_register()
