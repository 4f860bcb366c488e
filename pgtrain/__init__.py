"""Policy-gradient training for large simulated MDPs.

`train` finds a policy for an `Env`, `evaluate` scores one, `load_policy` reads one back, and `plan` finds the
best action now. Names load on first use, so that `load_policy` pays for torch alone.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pgtrain.batch_env import BatchEnv
    from pgtrain.core.checks import InputError
    from pgtrain.env import Env, EventEnv
    from pgtrain.evaluation.evaluator import evaluate
    from pgtrain.export.agent import Agent
    from pgtrain.planning.planner import plan
    from pgtrain.policies.policy import Policy
    from pgtrain.policies.process import RewardProcess
    from pgtrain.simulators.external.simulation import Simulation
    from pgtrain.storage.checkpoint import load_policy
    from pgtrain.training.library import train
    from pgtrain.training.wandb_settings import Wandb

__all__ = [
    "Agent",
    "BatchEnv",
    "Env",
    "EventEnv",
    "InputError",
    "Policy",
    "RewardProcess",
    "Simulation",
    "Wandb",
    "evaluate",
    "load_policy",
    "plan",
    "train",
]

_HOMES = {
    "Agent": "export.agent",
    "BatchEnv": "batch_env",
    "Env": "env",
    "EventEnv": "env",
    "InputError": "core.checks",
    "Policy": "policies.policy",
    "RewardProcess": "policies.process",
    "Simulation": "simulators.external.simulation",
    "Wandb": "training.wandb_settings",
    "evaluate": "evaluation.evaluator",
    "load_policy": "storage.checkpoint",
    "plan": "planning.planner",
    "train": "training.library",
}

# A wheel holds models/, envs/ and configs/ inside this package; a clone keeps them beside it.
if not (Path(__file__).parent / "envs").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __dir__() -> list[str]:
    return [*globals(), *__all__]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pgtrain' has no attribute {name!r}")
    return getattr(import_module(f"pgtrain.{_HOMES[name]}"), name)
