"""Measure a model by playing it at random. Nothing here looks at the clock, so one seed gives one answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.core.checks import InputError
from pgtrain.env import Array, Env
from pgtrain.policies.features import MOST_CATEGORIES
from pgtrain.policies.policy import Policy
from pgtrain.policies.wrapping import wrapped
from pgtrain.rollout.cost import lines_a_step, step_seconds
from pgtrain.rollout.rollout import torch_rollout
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.runner import PolicyRunner
from pgtrain.rollout.stability import FIRST_LENGTH, HUGE, PATHS, Runaway, distance, find_runaway
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory
from pgtrain.tuning.defaults import MIXING_WITH_A_CRITIC
from pgtrain.tuning.labels import find_labels

SLOW_STEP = 1e-5
FORGOTTEN = 0.37
"""The correlation, 1/e, below which the past no longer counts."""
TRAPPED_SHARE, RARE_SHARE = 0.9, 0.01
LONGEST_BATCH_MEMORY = 128
"""Longer windows would leave a `BatchEnv` too few updates."""


class _Uniform(Policy):
    def forward(self, observations: Tensor) -> Tensor:
        return torch.zeros(len(observations), self.spaces.heads * self.spaces.choices)


@dataclass
class Probe:
    """Each measurement is made when it is first asked for."""

    mdp: MDP
    seed: int

    @property
    def step_seconds(self) -> float:
        return step_seconds(self.mdp)

    @property
    def is_slow(self) -> bool:
        return self.mdp.by_cost(False, True) or self.step_seconds > SLOW_STEP * max(
            self.mdp.spaces.entities, 1
        )

    @property
    def mixes_slowly(self) -> bool:
        """Whether a stable and cheap system remembers an action for longer than the usual settings allow."""
        is_cheap = not (self.mdp.objective.episodic or self.is_slow)
        return is_cheap and self.mixing_steps > MIXING_WITH_A_CRITIC and not self.starts_badly

    @cached_property
    def runaway(self) -> Runaway | None:
        """A false alarm only makes paths restart, so a wide model is not followed as far."""
        shortest = min(self.mdp.thinned(PATHS // 4 * FIRST_LENGTH, FIRST_LENGTH // 8), FIRST_LENGTH)
        return find_runaway(self.mdp, RandomPlay(), self.seed, shortest=shortest)

    @cached_property
    def _history(self) -> tuple[Array, Array]:
        """States by (time, path, entry) at doubling times from the start, and at doubling lags after that."""
        count, doublings = (16, self.mdp.afford(256, 16).bit_length() - 1) if self.is_slow else (256, 12)
        count, doublings = self.mdp.thinned(count, 16), self.mdp.in_a_row(doublings, 9)
        # All begin at one scenario, since what sets the rows apart is never forgotten.
        simulator = simulator_of(self.mdp, count, self.seed, Purpose.PROBING, rows=np.zeros(count, int))
        runner = PolicyRunner(RandomPlay(), simulator)
        states = [self.mdp.visible(runner.simulator.states).astype(float)]
        for steps in [1, *2 ** np.arange(doublings)] * 2:
            runner.run(int(steps))
            states.append(self.mdp.visible(runner.simulator.states).astype(float))
        history = np.where(np.abs(states) < HUGE, states, 0.0)
        return history[: doublings + 2], history[doublings + 1 :]

    @cached_property
    def trap(self) -> int | None:
        """An entry of the state that moves at first and then, on nearly every path, never again."""
        if self.mdp.objective.episodic or self.runaway:
            return None
        early, late = ((part != part[0]).any(axis=0).mean(axis=0) for part in self._history)
        stuck = np.flatnonzero((early > TRAPPED_SHARE) & (late < 1 - TRAPPED_SHARE))
        return int(stuck[0]) if len(stuck) else None

    @property
    def starts_badly(self) -> bool:
        return self.runaway is not None or self.trap is not None

    def reach(self, steps: int) -> float:
        """How far random play typically gets from the start, in the entry that moves most."""
        paths = simulator_of(self.mdp, 32, self.seed, Purpose.PROBING)
        PolicyRunner(RandomPlay(), paths).run(steps)
        return float(distance(*map(self.mdp.visible, (paths.states, self.mdp.start))).mean(axis=0).max())

    @cached_property
    def memory(self) -> int | None:
        """The steps until the state no longer tells what it was, and so what earlier actions did to it."""
        if self.mdp.objective.episodic or self.starts_badly:
            return None
        late = self._history[1]
        centred = late - late.mean(axis=1, keepdims=True)
        spreads = np.sqrt((centred**2).mean(axis=1))
        moves = (np.ptp(late - late[0], axis=1) > 0).any(axis=0) & (spreads > 0).all(axis=0)
        covariances = (centred[1:] * centred[0]).mean(axis=1)
        correlations = covariances[:, moves] / (spreads[1:] * spreads[0])[:, moves]
        noise = 2 / np.sqrt(late.shape[1])
        remembered = correlations.max(axis=1, initial=0) > max(FORGOTTEN, noise)
        return int(2 ** remembered.cumprod().sum())

    @property
    def has_mixing_steps(self) -> bool:
        return "mixing_steps" in vars(self.mdp.env) or self.mdp.env.defines("mixing_steps")

    @property
    def mixing_steps(self) -> float:
        """The model's own word, or else its memory. A good policy may remember longer than random play."""
        if self.has_mixing_steps:
            return float(self.mdp.mixing_steps)
        return float(max(self.mdp.in_a_row(self.memory or 0, LONGEST_BATCH_MEMORY), Env.mixing_steps))

    @cached_property
    def episode_lengths(self) -> Array:
        runner = PolicyRunner(
            RandomPlay(), simulator_of(self.mdp, 4 if self.is_slow else 64, self.seed, Purpose.PROBING)
        )
        return runner.run(min(self.mdp.objective.longest_episode, 2000)).steps.copy()

    @cached_property
    def _sample(self) -> Trajectory:
        mdp = self.mdp
        steps, count = (
            (mdp.afford(64, 16), 16) if self.is_slow else (int(np.clip(mdp.objective.horizon, 64, 256)), 256)
        )
        steps = 16 if self.runaway and self.runaway.explosive else steps
        simulator = simulator_of(mdp, mdp.thinned(count, 4), self.seed, Purpose.PROBING)
        trajectory = torch_rollout(wrapped(_Uniform(mdp.spaces), mdp.spaces), simulator, steps).run(steps)
        if not np.isfinite(trajectory.rewards).all():
            raise InputError("The environment gave a reward that is not finite: pgtrain check finds where.")
        return trajectory

    @property
    def pays_rarely(self) -> bool:
        """Whether nearly every step pays the same, as where only a goal or a failure counts."""
        return bool((self._sample.rewards != np.median(self._sample.rewards)).mean() < RARE_SHARE)

    @cached_property
    def steps_a_change(self) -> float:
        """The mean steps between changes of one entity. It is large where a step is a single event."""
        parts, seen = self.mdp.spaces.parts, self._sample.observations
        if not parts.entities:
            return 1.0
        changes = [item for name, item in parts.split(seen[1:] != seen[:-1]).items() if parts[name].each]
        changed = np.concatenate([item.reshape(*item.shape[:3], -1) for item in changes], axis=-1).any(
            axis=-1
        )
        return float(1 / changed.mean()) if changed.any() else 1.0

    def report(self) -> dict[str, Any]:
        """For the summary. Another library's environment is too slow to be played for this alone."""
        mdp, episodic = self.mdp, self.mdp.objective.episodic
        if mdp.external:
            return {"runs_as": mdp.runs_as}
        return {
            "runs_as": mdp.runs_as,
            **(
                {"why_no_gradient": mdp.why_no_gradient} if mdp.batch else {"lines_a_step": lines_a_step(mdp)}
            ),
            "reward_deviation": float(self._sample.rewards.std()),
            "memory_steps": mdp.mixing_steps if self.has_mixing_steps and not episodic else self.memory,
            "episode_steps": float(self.episode_lengths.mean()) if episodic else None,
            "runaway_entry": self.runaway and self.runaway.entry,
            "trap_entry": self.trap,
            **({"state_names": list(mdp.entry_names)} if mdp.entry_names else {}),
        }

    @cached_property
    def labels(self) -> list[list[int]]:
        """[entry, lowest value, count] for each entry of the observation that is a name and not an amount."""
        declared = self.mdp.spaces.hints.categories
        if declared is None:
            return find_labels(self._sample)
        return [list(row) for row in declared if row[2] <= MOST_CATEGORIES]
