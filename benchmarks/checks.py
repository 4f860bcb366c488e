"""What a user's model pays for its checks on indices and arithmetic, and for the guards around it.

A built-in model has none. Its file is loaded again under another name, which makes it a user's.
"""

import importlib.util
import sys
from importlib import import_module

from benchmarks.common import side_by_side, speed
from benchmarks.drafts import speed_of

MODELS = {"admission": "Admission", "gridworld": "Gridworld", "lost_sales": "LostSales"}


def _as_a_users(module: str) -> str:
    name = f"users_{module.rpartition('.')[2]}"
    spec = importlib.util.spec_from_file_location(name, import_module(module).__file__)
    assert spec
    assert spec.loader
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
    return name


def main() -> None:
    for file, name in MODELS.items():
        built_in = f"pgtrain.envs.{file}"
        users = _as_a_users(built_in)
        side_by_side(f"{file}, random play", speed_of(users, name), speed_of(built_in, name))
    training = "env=lost_sales", "algo=ppo", "steps=3e6"
    side_by_side(
        "lost_sales, ppo",
        lambda: speed(*training, "env._target_=users_lost_sales.LostSales"),
        lambda: speed(*training),
    )
