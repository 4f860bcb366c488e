"""The range of each input that training saw, as a checkpoint records it.

Each part has its lowest and highest values, pooled over the entities, and a margin as a share of the range.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pgtrain.abilities import paths_for
from pgtrain.core.checks import InputError
from pgtrain.decisions.inputs import inputs_of
from pgtrain.env import Array
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose
from pgtrain.spaces.parts import Parts

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy

Ranges = dict[str, dict[str, Any]]
SAMPLED_MARGIN, KNOWN_MARGIN = 0.25, 0.02
"""A short run misses the tails of what moves. A parameter's range is known, and is only rounded."""
SHARE_OF_A_RUN, LEAST_STEPS = 20, 64


class _Extremes:
    """Of each entry of the state, and of its change in one step."""

    def __init__(self, first: Array) -> None:
        self.low, self.high = first.min(0).astype(float), first.max(0).astype(float)
        self.least_change, self.most_change = np.full((2, len(self.low)), [[np.inf], [-np.inf]])
        self.moves = np.zeros(len(self.low), np.bool_)

    def add(self, states: Array) -> None:
        self.low, self.high = np.fmin(self.low, states.min(0)), np.fmax(self.high, states.max(0))

    def add_step(self, before: Array, after: Array, ended: Array) -> None:
        self.add(after)
        change = after - before
        self.least_change = np.fmin(self.least_change, change.min(0))
        self.most_change = np.fmax(self.most_change, change.max(0))
        self.moves |= change[~ended].any(0)

    def open_the_clocks(self) -> None:
        """An entry that changed by the same amount at every step would have gone on doing so."""
        is_steady = np.isclose(self.least_change, self.most_change, rtol=1e-3, atol=0)
        self.high[is_steady & (self.least_change > 0)] = np.inf
        self.low[is_steady & (self.most_change < 0)] = -np.inf


def _size_of_the_sample(mdp: MDP, trained_steps: int) -> tuple[int, int]:
    """The paths, and the steps of each. A compiled or batched model gets many paths for the price of one."""
    steps, longest = trained_steps // SHARE_OF_A_RUN, int(np.clip(4 * mdp.mixing_steps, 256, 1024))
    paths = paths_for(mdp.env, mdp.thinned(mdp.by_cost(64, min(steps // longest + 1, 16))))
    return paths, min(max(steps // paths, LEAST_STEPS), longest)


def _rolled_out(mdp: MDP, policy: Policy, trained_steps: int) -> _Extremes:
    """The policy samples, as it did in training, and then acts in its recommended form."""
    from pgtrain.rollout.rollout import torch_rollout

    count, length = _size_of_the_sample(mdp, trained_steps)
    paths = simulator_of(mdp, count, 0, Purpose.CALIBRATION)
    found = _Extremes(mdp.visible(paths.states))
    for _ in range(min(length // 8, 256 // count) if mdp.random_start else 0):
        paths.reset()  # It may draw parameters, which no step changes.
        found.add(mdp.visible(paths.states))
    for greedy in (False, policy.greedy):
        rollout = torch_rollout(policy, paths, 1, greedy)
        for _ in range(length // 2):
            before, ended = mdp.visible(paths.states).astype(float), rollout.run(1).ended[0]
            found.add_step(before, mdp.visible(paths.states), ended)
    found.open_the_clocks()
    return found


def measured_record(mdp: MDP, policy: Policy, trained_steps: int) -> dict[str, Any]:
    """A checkpoint's keys, from a short rollout and the training scenarios. None if the model fails in it."""
    if mdp.is_process:
        return {}
    try:
        with np.errstate(all="ignore"):
            found = _rolled_out(mdp, policy, trained_steps)
    except InputError:
        return {}
    is_known = np.zeros(len(found.low), np.bool_)
    if mdp.scenarios:
        rows, places = mdp.scenarios.splits["train"], mdp.scenarios.rows.places
        table = mdp.scenarios.rows.table[rows.start : rows.stop]
        found.low[places] = np.fmin(found.low[places], table.min(0))
        found.high[places] = np.fmax(found.high[places], table.max(0))
        is_known[places] = ~found.moves[places]
    return _record(mdp, found.low, found.high, np.where(is_known, KNOWN_MARGIN, SAMPLED_MARGIN))


def listed_record(mdp: MDP, states: Array) -> dict[str, Any]:
    """The same for a policy that was solved on these states."""
    return _record(mdp, states.min(0), states.max(0), np.zeros(states.shape[1]))


def _record(mdp: MDP, low: Array, high: Array, margin: Array) -> dict[str, Any]:
    inputs, ranges = inputs_of(mdp), Ranges()
    for name, part in Parts(inputs.parts).items():
        if inputs.parts[name]["fixed"]:
            values = np.ravel(mdp.spaces.parts.layout[name]["values"])
            ends = [values, values, np.full(part.size, KNOWN_MARGIN)]
        else:
            ends = [item[part.span] for item in (low, high, margin)]
        lows, highs, margins = np.array(ends, float).reshape(3, -1, *part.shape[part.each :])
        pooled = {"low": lows.min(0), "high": highs.max(0), "margin": margins.max(0)}
        ranges[name] = {key: item.tolist() for key, item in pooled.items()}
    return {"inputs": asdict(inputs), "ranges": ranges}


def beyond(values: Array, seen: dict[str, Any]) -> Iterator[tuple[str, Array, Array]]:
    """For each side: its word, the furthest values seen, and which of `values` lie clearly past those.

    No margin crosses zero, so a negative stock is marked if training saw none.
    """
    low, high, share = (np.array(seen[key]) for key in ("low", "high", "margin"))
    width = np.where(high > low, high - low, np.abs(high))
    margin = share * np.where(np.isfinite(width), width, 0)
    yield "below", low, values < np.where(low >= 0, np.maximum(low - margin, 0), low - margin)
    yield "above", high, values > np.where(high < 0, np.minimum(high + margin, 0), high + margin)
