"""What a user's model pays for its checks on indices and arithmetic, and for the guards around it.

A built-in model has none. Its package is loaded again under another name, which makes it a user's.
"""

import sys
from importlib import import_module
from types import ModuleType

from benchmarks.common import side_by_side, speed
from benchmarks.drafts import speed_of

MODELS = {"admission": "Admission", "gridworld": "Gridworld", "lost_sales": "LostSales"}


def main() -> None:
    sys.modules["users"] = users = ModuleType("users")
    users.__path__ = list(import_module("pgtrain.envs").__path__)
    for file, name in MODELS.items():
        speeds = (speed_of(f"{package}.{file}", name) for package in ("users", "pgtrain.envs"))
        side_by_side(f"{file}, random play", *speeds)
    training = "env=lost_sales", "algo=ppo", "steps=3e6"
    side_by_side(
        "lost_sales, ppo",
        lambda: speed(*training, "env._target_=users.lost_sales.LostSales"),
        lambda: speed(*training),
    )
