"""The one judge of every race. It scores the likeliest actions, which is kinder to a peer than sampling."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from pgtrain.envs.criss_cross import CrissCross
from pgtrain.envs.lost_sales import LostSales

from pgtrain.exact import objective
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.model import Model, OutOfReach

ENVIRONMENTS = {
    "criss_cross": CrissCross(max_jobs=32),
    "lost_sales": LostSales(lead_time=4, max_position=34),
}
"""The two cuts move the optimum by under 0.01%."""
SAME_PLAY = 0.999
"""The share of those decisions that must be repeated. Rounding in a larger batch can turn a tie."""


@cache
def _model(name: str) -> Model:
    return enumerate_model(ENVIRONMENTS[name])


@cache
def target(name: str) -> float:
    if name in (fixed := {"cartpole": 495.0, "skus": -1.01, "dispatch": -1.01, "depot": -1.01}):
        return fixed[name]
    best = objective.optimum(_model(name))
    return best - 0.01 * abs(best)


def ask(name: str, folder: Path) -> None:
    """Write the observations that a trainer must act on. The others' come from its own play."""
    if name in ENVIRONMENTS:
        np.save(folder / "observations.npy", _model(name).observations)


def score(name: str, folder: Path, report: dict) -> float:
    """Of the actions in `folder`. With no exact model, actions that repeat those played have their score."""
    actions = np.load(folder / "actions.npy")
    if name in ENVIRONMENTS:
        return _exact_score(name, actions.astype(np.int64).tobytes())
    alike = np.isclose(actions, np.load(folder / "played.npy"), rtol=1e-3, atol=1e-3)
    return report["score"] if alike.mean() >= SAME_PLAY else -np.inf


@lru_cache(maxsize=1)
def _exact_score(name: str, choices: bytes) -> float:
    """`choices` are the first head's. Failing that, and for other heads, the first feasible one is taken."""
    model, wanted = _model(name), np.frombuffer(choices, np.int64)
    actions = model.masks.argmax(-1)
    feasible = model.masks[np.arange(model.size), 0, wanted]
    actions[feasible, 0] = wanted[feasible]
    try:
        return objective.objective(model, model.pure_weights(actions))
    except OutOfReach:
        return -np.inf
