"""What a Gymnasium environment has as a model, whether it steps one path or a batch of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgtrain.core.checks import InputError, require_at_most, suggestion
from pgtrain.env import MOST_ENTRIES, Array, spaces_with
from pgtrain.gym import layouts
from pgtrain.gym.source import GymSource
from pgtrain.simulators.external.env import ExternalEnv
from pgtrain.simulators.external.global_streams import private_streams
from pgtrain.simulators.kpis import Kpis, limits_in
from pgtrain.spaces import Hints, Spaces, layout

STEPS_FOR_KPIS = 2000


@dataclass
class GymModel(GymSource, ExternalEnv):
    objective: str | None = None
    kpis: list[str] | None = None
    at_least: dict[str, float] | None = None
    at_most: dict[str, float] | None = None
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

    def _find_kpis(self, made: Any, actions: Any, entries: Callable[[Any], dict[str, Any]] = dict) -> None:
        """Those that are named, in the forms that random play shows. `entries` reads a step's `info`."""
        named = [self.kpis] if isinstance(self.kpis, str) else self.kpis or []
        names, seen = [*map(str, named), *(limit.name for limit in limits_in(self))], dict[str, Any]()
        ended = True
        with private_streams(0):
            actions.seed(0)
            for step in range(STEPS_FOR_KPIS):
                if seen.keys() >= set(names):
                    break
                if np.any(ended):
                    made.reset(seed=step)
                *_, terminated, truncated, info = made.step(actions.sample())
                ended, seen = np.logical_or(terminated, truncated), seen | entries(info)
        for name in (name for name in names if name not in seen):
            fix = suggestion(name, seen) if seen else "put it there."
            raise InputError(f"The info of {self._name} had no {name!r} in {STEPS_FOR_KPIS:,} steps: {fix}")
        self.reported = Kpis.of(self, {name: seen[name] for name in names})

    @property
    def spaces(self) -> Spaces:
        return spaces_with(self, self.observation_size, self._is_masked)

    def defines(self, name: str) -> bool:
        return self._is_masked if name == "restrict" else super().defines(name)

    def policy_hints(self) -> Hints:
        return layouts.hints_of(self._observations, self._categories, self._actions, self.episodic)
