"""The slippery grid of the paper on smoothed-functional REINFORCE."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.core.checks import number, optional, whole
from pgtrain.env import Array, EventEnv, Rule
from pgtrain.spaces import Hints

DOWNWARDS, RIGHTWARDS = np.array([-1, 0, 1, 0]), np.array([0, 1, 0, -1])  # Of up, right, down and left.
PAPERS_CAPS = {4: 50, 8: 80, 10: 100, 20: 150, 50: 200}
MOST_ARROWS = 17


@dataclass
class Gridworld(EventEnv):
    """Walk from (0, 0) to the far corner. The events are a move as intended, or a slip to either side.

    Args:
        size: rows, and columns.
        slip: the chance of moving sideways.
        max_steps: by default the paper's cap, interpolated between its sizes, and 4 × size beyond them.
        discount: a step.

    Example:
        >>> Gridworld(size=8).horizon
        80
    """

    size: int = 10
    slip: float = 0.1
    max_steps: int | None = None
    discount: float = 0.99

    start = (0, 0)
    choices = 4
    events = 3
    total_weight = 1.0
    episodic = True

    def __post_init__(self) -> None:
        self.size = whole("env.size", self.size, at_least=2, at_most=100_000)
        self.slip = number("env.slip", self.slip, at_least=0, at_most=1)
        self.max_steps = optional(whole, "env.max_steps", self.max_steps, at_least=1)
        self.discount = number("env.discount", self.discount, above=0, at_most=1)

    @property
    def horizon(self) -> int:
        papers = np.interp(self.size, list(PAPERS_CAPS), list(PAPERS_CAPS.values()), right=4 * self.size)
        return self.max_steps or round(papers)

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        weights[0], weights[1], weights[2] = 1 - self.slip, self.slip / 2, self.slip / 2

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        heading = (action[0] + (event == 1) - (event == 2)) & 3
        last = self.size - 1
        state[0] = min(max(state[0] + DOWNWARDS[heading], 0), last)
        state[1] = min(max(state[1] + RIGHTWARDS[heading], 0), last)
        distance = 2 * last - state[0] - state[1]
        if distance == 0:
            return float(self.size**2), True
        return -distance / (5 * self.size), False

    def holds(self, state: Array) -> bool:
        return bool(state.min() >= 0 and state.max() < self.size and state.min() < self.size - 1)

    def baselines(self) -> dict[str, Rule]:
        return {"uniform": Uniform()}

    def policy_hints(self) -> Hints:
        return Hints(features="grid", grid_size=self.size)

    def draw(self, panel: Any, probs: Callable[[Array], Array]) -> None:
        """Arrows show the mean move, so a short one means that the policy is undecided."""
        marks = np.unique(np.linspace(0, self.size - 1, MOST_ARROWS).round().astype(int))
        cells = np.array([(row, column) for row in marks for column in marks])[:-1]
        chances, length = probs(cells)[:, 0], 0.8 * (self.size - 1) / (len(marks) - 1)
        style = {"angles": "xy", "scale_units": "xy", "scale": 1 / length, "pivot": "middle", "color": "C0"}
        panel.quiver(cells[:, 1], cells[:, 0], chances @ RIGHTWARDS, chances @ DOWNWARDS, **style)
        panel.plot(self.size - 1, self.size - 1, "*", color="C1", markersize=14)
        limits = -length, self.size - 1 + length
        panel.set(xlabel="column", ylabel="row", xlim=limits, ylim=limits[::-1], aspect="equal")
        panel.set_title("learned policy", fontsize="medium")


class Uniform(Rule):
    greedy = False

    def logits(self, observation: Array, out: Array) -> None:
        """They stay zero."""
