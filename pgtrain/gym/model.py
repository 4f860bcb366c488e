"""What a Gymnasium environment has as a model, whether it steps one path or a batch of them."""

from dataclasses import dataclass
from typing import Any

from pgtrain.core.checks import require_at_most
from pgtrain.env import MOST_ENTRIES, Array, spaces_with
from pgtrain.gym import layouts
from pgtrain.gym.source import GymSource
from pgtrain.simulators.external.env import ExternalEnv
from pgtrain.spaces import Hints, Spaces, layout


@dataclass
class GymModel(GymSource, ExternalEnv):
    objective: str | None = None
    episodic, _is_masked = True, False

    def __post_init__(self) -> None:
        self._check_source(self.objective)
        self.episodic = self.objective != "average"

    def _read_spaces(self, observation_space: Any, action_space: Any) -> Array:
        """It returns the mask that allows every action."""
        self._observations, self._categories = layouts.observation_layout(observation_space)
        self._actions, self.action_bounds = layouts.action_layout(action_space)
        counts = self._actions.get("counts") or [1] * len(self.action_bounds)
        self.heads, self.choices = len(counts), max(counts)
        require_at_most(f"{self._name}'s action space", self.heads * self.choices, "entries", MOST_ENTRIES)
        self.observation_size = layout.size_of(self._observations)
        return layout.real_choices({"counts": counts})

    @property
    def spaces(self) -> Spaces:
        return spaces_with(self, self.observation_size, self._is_masked)

    def defines(self, name: str) -> bool:
        return self._is_masked if name == "restrict" else super().defines(name)

    def policy_hints(self) -> Hints:
        return layouts.hints_of(self._observations, self._categories, self._actions, self.episodic)
