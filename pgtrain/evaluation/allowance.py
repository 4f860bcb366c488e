"""How much work each phase around training may take: a share of the training that is planned."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from pgtrain.env import Rule
from pgtrain.policies.policy import Policy
from pgtrain.rollout.cost import step_seconds
from pgtrain.rollout.policy_cost import TORCH_CALL, Cost, cost_of_a_pass
from pgtrain.simulators.mdp import MDP

FIGURE, RULES, IMITATION, VALIDATION = 0.06, 0.08, 0.04, 0.01
"""The shares for the final figure, tuning all the rules, copying one, and each score in a race."""
USUAL_SECONDS, LEAST_SECONDS = 40.0, 20.0
"""The training that is assumed with no budget, and with so few `steps` that figures would be of no use."""
PASSES_IN_TRAINING = 6
FEWEST_STEPS, SHORTEST_IN_MIXING_TIMES = 2000, 4
SETTLING, MOMENT = 320, 0.25
"""Mixing times that let a few paths settle. A simulation gets them, as far as they fit in so many seconds."""
ENTRY, PYTHON_RULE = 1e-8, 2e-5
"""Seconds for each entry of an observation, which a count of lines misses, and for a rule run as Python."""


class Room(NamedTuple):
    """The most steps that a simulation may take, warm-up included: in all, and on each path."""

    steps: float = math.inf
    in_a_row: float = math.inf

    def within(self, other: "Room") -> "Room":
        return Room(*map(min, self, other))

    def part(self, share: float) -> "Room":
        return Room(max(share * self.steps, FEWEST_STEPS), self.in_a_row)


ANY_ROOM = Room()


@dataclass(frozen=True)
class Allowance:
    """`seconds` are those of training. With none, a flat model gets the usual amounts, which suit it."""

    mdp: MDP
    seconds: float | None = None

    @cached_property
    def planned(self) -> float:
        return self.seconds or (USUAL_SECONDS if self.mdp.has_few_updates else math.inf)

    def cost(self, player: Policy | Rule) -> Cost:
        """Of a step of the model together with its player."""
        mdp = self.mdp
        step = step_seconds(mdp) + ENTRY * mdp.spaces.observation_size
        call = 2 * TORCH_CALL if mdp.batch else 0.0
        if isinstance(player, Rule):
            return Cost(step + (0.0 if mdp.batch else mdp.by_cost(step / 2, PYTHON_RULE, player)), call)
        own = Cost(0.0) if mdp.is_process else cost_of_a_pass(mdp, player)
        return Cost(step + own.row, call + own.call)

    def training_seconds(self, policy: Policy, steps: float) -> float:
        step = step_seconds(self.mdp)
        return steps * (step + PASSES_IN_TRAINING * (self.cost(policy).row - step))

    def for_a_run(self, policy: Policy, steps: float | None, seconds: float | None) -> Self:
        by_steps = max(self.training_seconds(policy, steps), LEAST_SECONDS) if steps else None
        return replace(self, seconds=min(filter(None, (by_steps, seconds)), default=None))

    def room(self, share: float, player: Policy | Rule) -> Room:
        if math.isinf(seconds := share * self.planned):
            return ANY_ROOM
        row, call = self.cost(player)
        if not call:
            return Room(max(seconds / row, FEWEST_STEPS, min(SETTLING * self.mdp.mixing_steps, MOMENT / row)))
        shortest = SHORTEST_IN_MIXING_TIMES * self.mdp.mixing_steps
        return Room(max(seconds / 2 / row, FEWEST_STEPS), max(seconds / 2 / call, shortest))
