"""A policy's actions for all the states of a file, a batch at a time."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from pgtrain.core.checks import InputError
from pgtrain.decisions import observing
from pgtrain.decisions.inputs import STEP, Inputs
from pgtrain.decisions.observing import Batch, Place
from pgtrain.decisions.ranges import Ranges
from pgtrain.decisions.states import States
from pgtrain.env import Array
from pgtrain.policies.named import on_spaces
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import ENTRIES_AN_ENTITY, MDP
from pgtrain.spaces import Spaces
from pgtrain.tables.columns import some

ENTRIES_AT_ONCE, SYSTEMS_AT_ONCE = 2**21, 2**14
ACTION = "action"
"""The name of a flat action."""


@dataclass
class Decider:
    policy: Policy
    inputs: Inputs
    ranges: Ranges
    mdp: MDP | None
    random: np.random.Generator

    def fill_in_arrays(self, states: States) -> list[str]:
        """Give the states each entity array that the file lacks, and return those arrays' names."""
        spaces = self.policy.spaces
        lacking = [name for name, part in spaces.parts.items() if part.is_fixed and name not in states.values]
        for rows in states.systems if states.by_entity else ():
            if rows.shape[1] != spaces.entities and (lacking or not self.policy.shares_weights):
                fix = f"add the column {some(lacking)}"
                fix = (
                    fix if self.policy.shares_weights else "train with policy=shared, which suits any number"
                )
                raise InputError(
                    f"{states.place(rows[0])}: there are {rows.shape[1]:,} entities, and the model has "
                    f"{spaces.entities:,}: {fix}. If the rows are of several systems, give group=COLUMN."
                )
            if lacking and any(states.looks_reordered(system) for system in rows):
                raise InputError(
                    f"{states.path} has no column {some(lacking)}, so its rows must be in the model's order, "
                    f"and {states.ids[0][0] or 'the first column'} is not in order: add that column."
                )
        for name in lacking:
            own = np.array(spaces.parts.layout[name]["values"], float)
            states.values[name] = np.zeros((len(states.numbers), *own.shape[states.by_entity :]))
            states.values[name][states.systems[0]] = own
        return lacking

    def actions(self, states: States) -> dict[str, Array]:
        """Each action, by row. It is NaN where the policy has nothing to go by."""
        found = dict[str, Array]()
        for systems in states.systems:
            policy, own = self.policy, self.policy.spaces
            if states.by_entity and systems.shape[1] != own.entities:
                policy = on_spaces(policy, own.resized(systems.shape[1]))
            spaces = policy.spaces
            entries = (
                spaces.observation_size + spaces.heads * spaces.choices + ENTRIES_AN_ENTITY * spaces.entities
            )
            count = min(max(ENTRIES_AT_ONCE // entries, 1), SYSTEMS_AT_ONCE)
            for rows in np.split(systems, range(count, len(systems), count)):
                chosen = self._of_a_batch(policy, states, rows)
                for name, values in (spaces.actions.split(chosen) or {ACTION: chosen}).items():
                    is_by_row = states.by_entity and name in spaces.actions and spaces.actions[name].each
                    values = values if is_by_row else values[:, None]
                    if name not in found:
                        found[name] = np.zeros((len(states.numbers), *values.shape[2:]))
                    found[name][rows] = values
        return found

    def _of_a_batch(self, policy: Policy, states: States, rows: Array) -> Array:
        def place(system: int) -> str:
            return states.place(rows[system])

        parts = self.inputs.to_read(self.policy.spaces, policy.periods)
        batch = {
            name: values[rows if states.by_entity and parts[name]["each"] else rows[:, 0]]
            for name, values in states.values.items()
        }
        observations, masks = self._seen(policy.spaces, batch, place)
        for system in np.flatnonzero(~masks.any(-1).all(-1))[:1]:
            raise InputError(f"{place(system)}: no action is feasible in this state. Check its cells.")
        for system in np.flatnonzero(~np.isfinite(observations).all(-1))[:1]:
            raise InputError(f"{place(system)}: observe gives NaN or infinity for it. Check its cells.")
        return self._chosen(policy, observations, masks, batch.get(STEP))

    def _seen(self, spaces: Spaces, batch: Batch, place: Place) -> tuple[Array, Array]:
        """A hidden part that the file lacks is tried at both ends of its range, where it must not matter."""
        if not (self.mdp and self.inputs.needs_model):
            return observing.as_given(self.inputs, spaces, batch)
        run = partial(observing.by_the_model, self.mdp, self.inputs, spaces, place=place)
        lacking, count = (
            [name for name in self.inputs.parts if name not in batch],
            len(next(iter(batch.values()))),
        )

        def at(end: str, name: str) -> Array:
            item, value = self.inputs.parts[name], self.ranges.get(name, {}).get(end, int(end == "high"))
            shape = (spaces.entities, *item["shape"][1:]) if item["each"] else item["shape"]
            return np.broadcast_to(np.nan_to_num(value, posinf=1e6, neginf=-1e6), (count, *shape))

        lows = {name: at("low", name) for name in lacking}
        seen = run(batch | lows)
        for name in lacking:
            other = run(batch | lows | {name: at("high", name)})
            if not all(np.array_equal(*pair, equal_nan=True) for pair in zip(seen, other, strict=True)):
                raise InputError(
                    f"{self.mdp.name}'s observe or restrict reads the hidden part {name}: add that column."
                )
        return seen

    @torch.no_grad()
    def _chosen(self, policy: Policy, observations: Array, masks: Array, steps: Array | None) -> Array:
        """By (system, head). Bounds may be among the observations, so `action_from` gets those unrounded."""
        exact, feasible, seen = (
            torch.from_numpy(observations),
            torch.from_numpy(masks),
            policy.tensor(observations),
        )
        if (within := policy.mask_within(seen)) is not None:
            feasible = within
        known = _are_labels(policy.spaces, exact)
        known[known.clone()] = policy.can_decide(seen[known], feasible[known])
        actions = np.full(masks.shape[:2], np.nan)
        if known.any():
            exact, feasible, seen = exact[known], feasible[known], seen[known]
            timed = (
                [torch.from_numpy(steps).long()[known]] if steps is not None and policy.periods > 1 else []
            )
            distribution = policy.distribution(policy(seen, *timed), feasible)

            def uniforms(count: int) -> torch.Tensor:
                return torch.from_numpy(self.random.random((len(seen), count)))

            chosen = policy.action_from(distribution, None if policy.greedy else uniforms, exact, feasible)
            actions[known.numpy()] = chosen.numpy()
        return actions


def _are_labels(spaces: Spaces, observations: torch.Tensor) -> torch.Tensor:
    """Whether every entry that is a label is one that the policy has an input for."""
    known = torch.ones(len(observations), dtype=torch.bool)
    for column, lowest, count in spaces.hints.categories or ():
        known &= torch.isin(observations[:, column], torch.arange(lowest, lowest + count).double())
    return known
