"""Measure a model by playing it at random. Nothing here looks at the clock, so one seed gives one answer."""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.checks import InputError
from pgtrain.env import Array, Env
from pgtrain.fitting import wrapped
from pgtrain.policy import Policy
from pgtrain.simulation.batch import Batch
from pgtrain.simulation.heuristics import RandomPlay, actor_by
from pgtrain.simulation.paths import Paths, Walker, compiles
from pgtrain.simulation.play import Player
from pgtrain.simulation.rollout import Rollout
from pgtrain.simulation.stability import HUGE, Runaway, distance, find_runaway
from pgtrain.simulation.streams import Purpose
from pgtrain.tuning.labels import find_labels

TRACED_STEPS = 40
COMPILED_LINE, PYTHON_LINE, EXTERNAL_STEP = 1e-9, 2e-7, 1e-4
"""Seconds on a laptop's core. They only set budgets, so they need be no better than a factor of two."""
SLOW_STEP = 1e-5
FORGOTTEN = 0.37
"""The correlation, 1/e, below which the past no longer counts."""
TRAPPED_SHARE = 0.9


class _Uniform(Policy):
    def forward(self, observations: Tensor) -> Tensor:
        return torch.zeros(len(observations), self.spaces.heads * self.spaces.choices)


@dataclass
class Probe:
    """Each measurement is made when it is first asked for."""

    env: Env
    seed: int

    @cached_property
    def lines_a_step(self) -> int:
        """The lines of Python that a step runs, to the nearest power of two."""
        walker, actor, lines = Walker(self.env), actor_by(RandomPlay(), self.env), 0

        def count(*_: Any) -> Any:
            nonlocal lines
            lines += 1
            return count

        walker.restart()
        tracer = sys.gettrace()
        sys.settrace(count)
        try:
            with np.errstate(all="ignore"):
                for _ in range(TRACED_STEPS):
                    if walker.has_choice():
                        actor.choose(walker)
                    walker.move()
        finally:
            sys.settrace(tracer)
        return int(2 ** round(np.log2(max(lines / TRACED_STEPS, 1))))

    @property
    def step_seconds(self) -> float:
        if self.env.is_external:
            return EXTERNAL_STEP
        return self.lines_a_step * (COMPILED_LINE if compiles(self.env) else PYTHON_LINE)

    @property
    def is_slow(self) -> bool:
        return not compiles(self.env) or self.step_seconds > SLOW_STEP

    @cached_property
    def runaway(self) -> Runaway | None:
        return find_runaway(self.env, RandomPlay(), self.seed)

    @cached_property
    def _history(self) -> tuple[Array, Array]:
        """States by (time, path, entry) at doubling times from the start, and at doubling lags after that."""
        count, doublings = (16, 8) if self.is_slow else (256, 12)
        player = Player(self.env, RandomPlay(), Paths(self.env, count, self.seed, Purpose.PROBING))
        states = [player.paths.states.astype(float)]
        for steps in [1, *2 ** np.arange(doublings)] * 2:
            player.run(int(steps))
            states.append(player.paths.states.astype(float))
        history = np.where(np.abs(states) < HUGE, states, 0.0)
        return history[: doublings + 2], history[doublings + 1 :]

    @cached_property
    def trap(self) -> int | None:
        """An entry of the state that moves at first and then, on nearly every path, never again."""
        if self.env.episodic or self.runaway:
            return None
        early, late = ((part != part[0]).any(axis=0).mean(axis=0) for part in self._history)
        stuck = np.flatnonzero((early > TRAPPED_SHARE) & (late < 1 - TRAPPED_SHARE))
        return int(stuck[0]) if len(stuck) else None

    @property
    def starts_badly(self) -> bool:
        return self.runaway is not None or self.trap is not None

    def reach(self, steps: int) -> float:
        """How far random play typically gets from the start, in the entry that moves most."""
        paths = Paths(self.env, 32, self.seed, Purpose.PROBING)
        Player(self.env, RandomPlay(), paths).run(steps)
        return float(distance(paths.states, self.env.start).mean(axis=0).max())

    @cached_property
    def memory(self) -> int | None:
        """The steps until the state no longer tells what it was, and so what earlier actions did to it."""
        if self.env.episodic or self.starts_badly:
            return None
        late = self._history[1]
        centred = late - late.mean(axis=1, keepdims=True)
        spreads = np.sqrt((centred**2).mean(axis=1))
        moves = (np.ptp(late - late[0], axis=1) > 0).any(axis=0) & (spreads > 0).all(axis=0)
        correlations = (centred[1:] * centred[0]).mean(axis=1)[:, moves] / (spreads[1:] * spreads[0])[
            :, moves
        ]
        noise = 2 / np.sqrt(late.shape[1])
        remembered = correlations.max(axis=1, initial=0) > max(FORGOTTEN, noise)
        return int(2 ** remembered.cumprod().sum())

    @property
    def is_told_mixing_steps(self) -> bool:
        return "mixing_steps" in vars(self.env) or self.env.defines("mixing_steps")

    @property
    def mixing_steps(self) -> float:
        """The model's own word, or else its memory. A good policy may remember longer than random play."""
        return float(
            self.env.mixing_steps if self.is_told_mixing_steps else max(self.memory or 0, Env.mixing_steps)
        )

    @cached_property
    def episode_lengths(self) -> Array:
        player = Player(
            self.env, RandomPlay(), Paths(self.env, 4 if self.is_slow else 64, self.seed, Purpose.PROBING)
        )
        return player.run(min(self.env.longest_episode, 2000)).steps.copy()

    @cached_property
    def _sample(self) -> Batch:
        env = self.env
        steps, count = (64, 16) if self.is_slow else (int(np.clip(env.horizon or 0, 64, 256)), 256)
        batch = Batch(env, 16 if self.runaway and self.runaway.explosive else steps, count, np.float32)
        paths = Paths(env, count, self.seed, Purpose.PROBING)
        Rollout(env, wrapped(_Uniform(env.spaces), env.spaces), paths, batch).run(len(batch.rewards))
        if not np.isfinite(batch.rewards).all():
            raise InputError("The environment gave a reward that is not finite: pgtrain check finds where.")
        return batch

    def report(self) -> dict[str, Any]:
        """For the summary. Another library's environment is too slow to be played for this alone."""
        env = self.env
        if env.is_external:
            return {"runs_as": "another library's code"}
        return {
            "runs_as": "compiled code" if compiles(env) else "plain Python",
            "lines_a_step": self.lines_a_step,
            "reward_deviation": float(self._sample.rewards.std()),
            "memory_steps": env.mixing_steps
            if self.is_told_mixing_steps and not env.episodic
            else self.memory,
            "episode_steps": float(self.episode_lengths.mean()) if env.episodic else None,
            "runaway_entry": self.runaway and self.runaway.entry,
            "trap_entry": self.trap,
        }

    @cached_property
    def labels(self) -> list[list[int]]:
        """[entry, lowest value, count] for each entry of the observation that is a name and not an amount."""
        declared = self.env.spaces.facts.get("categories")
        return (
            find_labels(self._sample)
            if declared is None
            else [list(row) for row in declared if row[2] <= 1000]
        )
