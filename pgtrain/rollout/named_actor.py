"""Named actions of several kinds: the compiled copy of `Joint`, for PPO and for scoring."""

from typing import Any

import numpy as np

from pgtrain.actions import Choice, Pick
from pgtrain.actions.choices import BARRIER_WEIGHT
from pgtrain.actions.named import Slot, slots_of
from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.env import Array, Rule
from pgtrain.policies.compiled_heads import PARAMETERS
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.base_actor import BaseActor
from pgtrain.rollout.pick_actor import PickActor
from pgtrain.rollout.real_actor import RealActor
from pgtrain.simulators.streams import Stream
from pgtrain.spaces import Spaces


class _NoActions:
    def mode(self, mask: Array, action: Array) -> None:
        pass

    write_log_probs = mode

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        pass

    def normalise_all(self, mask: Array) -> None:
        pass

    def set_gradient(self, mask: Array, action: Array, weights: Array, bonus: float, barrier: float) -> None:
        pass


class NamedActor(BaseActor):
    """It acts for the first of the `slots`, and hands on to the `rest`. They all share their arrays."""

    def __init__(
        self, rule: Rule, spaces: Spaces, greedy: bool | int, slots: list[Slot], arrays: tuple[Array, ...]
    ) -> None:
        self.rule, self.greedy, (slot, *later) = rule, greedy, slots
        self.logits, self.logit_gradient, self.counts, self.chances = arrays
        """For each head, the last two hold 1 if its draw has an effect, and its chance of not being 0."""
        self.rest: Any = NamedActor(Rule(), spaces, False, later, arrays) if later else _NoActions()
        action, self.heads = slot.action, (slot.heads.start, slot.heads.stop)
        self.gates = (
            np.resize(spaces.actions[action.when].places, slot.count) if action.when else np.arange(0)
        )
        self.kind: Any = RealActor(Rule(), slot.count)
        if isinstance(action, Pick):
            self.kind = PickActor(slot.count, int(action.k))
        elif isinstance(action, Choice):
            self.kind = Actor(Rule(), Spaces(0, int(action.n), slot.count))
        self.is_real = bool(action.first_deviation)

    def own(self, rows: Array) -> Array:
        return rows[self.heads[0] : self.heads[1]]

    def mode(self, mask: Array, action: Array) -> None:
        copy_rows(self.kind.logits, self.own(self.logits))
        self.kind.mode(self.own(mask), self.own(action))
        self.rest.mode(mask, action)

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        copy_rows(self.kind.logits, self.own(self.logits))
        self.kind.sample(self.own(mask), rng, self.own(action))
        self.rest.sample(mask, rng, action)

    def normalise_all(self, mask: Array) -> None:
        copy_rows(self.kind.logits, self.own(self.logits))
        self.kind.normalise_all(self.own(mask))
        self.rest.normalise_all(mask)

    def write_log_probs(self, action: Array, out: Array) -> None:
        self.kind.write_log_probs(self.own(action), self.own(out))
        for head, gate in enumerate(self.gates):
            self.own(self.counts)[head] = self.counts[gate] * (action[gate] != 0)
            self.own(out)[head] *= self.own(self.counts)[head]
        self.rest.write_log_probs(action, out)

    def set_gradient(self, mask: Array, action: Array, weights: Array, bonus: float, barrier: float) -> None:
        """After `write_log_probs`. The bonuses are weighted by the chance that the action has an effect."""
        chance = 0.0 if len(self.gates) else 1.0
        for head, gate in enumerate(self.gates):
            self.own(weights)[head] *= self.own(self.counts)[head]
            chance += self.chances[gate] / len(self.gates)
        bonuses = (0.0, barrier) if self.is_real else (bonus, BARRIER_WEIGHT * barrier)
        self.kind.set_gradient(
            self.own(mask), self.own(action), self.own(weights), chance * bonuses[0], chance * bonuses[1]
        )
        for head in range(len(self.kind.logits)):
            gradient = self.kind.logit_gradient[head]
            copy_into(self.own(self.logit_gradient)[head, : len(gradient)], gradient)
            self.own(self.chances)[head] = self.kind.chance_of_acting(head)
        self.rest.set_gradient(mask, action, weights, bonus, barrier)


def named_actor(rule: Rule, spaces: Spaces, greedy: bool | int) -> NamedActor:
    logits = np.zeros((2, spaces.heads, max(spaces.choices, PARAMETERS)))
    return NamedActor(rule, spaces, greedy, [*slots_of(spaces)], (*logits, *np.ones((2, spaces.heads))))
