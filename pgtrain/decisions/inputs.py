"""What a file of states must give for a policy to act. It is plain data, so it travels in a checkpoint."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.simulators.mdp import MDP
from pgtrain.spaces import Spaces, layout
from pgtrain.spaces.declarations import hidden_parts
from pgtrain.spaces.layout import Layout
from pgtrain.tables.tabular import Tabular

STEP = "step"
"""The column of the steps taken so far, for a policy that depends on the time."""


@dataclass(frozen=True)
class Inputs:
    parts: Layout
    """Those of the state, and then the entity arrays, which are "fixed". Some may be "hidden".

    Each entry of a flat state is a part.
    """
    action_names: list[str]
    needs_model: bool
    """Whether the model's `observe` or `restrict` must run, or it knows the states' names."""

    def to_read(self, spaces: Spaces, periods: int) -> Layout:
        """The parts, and what else a decision depends on. Only the model could use a hidden part."""
        parts = {name: item for name, item in self.parts.items() if self.needs_model or not item["hidden"]}
        for name, (places, each) in self.masks(spaces).items():
            parts[name] = _part(places.shape, "bool", each)
        return parts | ({STEP: _part((), "int64") | {"below": periods}} if periods > 1 else {})

    def masks(self, spaces: Spaces) -> dict[str, tuple[Array, bool]]:
        """Where only a running simulator could say what is feasible, the file does.

        For each such part: its places in a flattened mask, and whether it has a row for each entity.
        """
        if self.needs_model or not spaces.masked or layout.mask_columns(spaces.hints.observation_layout):
            return {}
        if spaces.actions:
            named = spaces.mask_places.items()
            return {f"allowed_{name}": (places, spaces.actions[name].each) for name, places in named}
        names = ["allowed"] if spaces.heads == 1 else [f"allowed_{head}" for head in range(spaces.heads)]
        return {
            name: (head * spaces.choices + np.arange(size), False)
            for head, (name, size) in enumerate(zip(names, spaces.sizes, strict=True))
        }


def _part(shape: Any, dtype: str, each: bool = False, hidden: bool = False, fixed: bool = False) -> Layout:
    return {"shape": list(shape), "type": dtype, "each": each, "hidden": hidden, "fixed": fixed}


def _entries(names: tuple[str, ...], size: int, dtype: str, seen: int) -> Layout:
    titles = names if len(set(names)) == size else [f"state[{entry}]" for entry in range(size)]
    return {title: _part((), dtype, hidden=entry >= seen) for entry, title in enumerate(titles)}


def _observed(spaces: Spaces, names: tuple[str, ...] = ()) -> Layout:
    """Nothing says that a number which was whole at first must stay so."""
    return {
        name: _part(part.shape, "bool" if part.dtype == "bool" else "float64", part.each, fixed=part.is_fixed)
        for name, part in spaces.parts.items()
    } or _entries(names, spaces.observation_size, "float64", spaces.observation_size)


def _state(mdp: MDP) -> Layout:
    size = len(mdp.start)
    if isinstance(mdp.env, Tabular):
        return {"state": _part((), "int64") | {"named": True}}
    if not mdp.parts:
        return _entries(mdp.entry_names, size, mdp.start.dtype.name, size - mdp.unseen_entries)
    hidden, parts = hidden_parts(mdp.env), {}
    for name, part in mdp.parts.items():
        is_real = mdp.batch and mdp.batch.types[name].is_floating_point
        parts[name] = _part(part.shape, "float64" if is_real else part.dtype, part.each, name in hidden)
    return parts | {name: item for name, item in _observed(mdp.spaces).items() if item["fixed"]}


def inputs_of(mdp: MDP) -> Inputs:
    names = [] if mdp.env.action_names is None else [*map(str, mdp.env.action_names)]
    if mdp.external:
        return Inputs(_observed(mdp.spaces, mdp.entry_names), names, needs_model=False)
    needs_model = mdp.spaces.masked or mdp.env.defines("observe") or isinstance(mdp.env, Tabular)
    return Inputs(_state(mdp), names, bool(needs_model))


def inputs_without_a_model(spaces: Spaces) -> Inputs:
    """As far as a policy's own spaces tell."""
    is_observed = any(item.get("observed") for item in spaces.parts.layout.values())
    return Inputs(_observed(spaces), [], needs_model=spaces.masked or is_observed)
