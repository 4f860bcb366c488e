"""Sample paths: where each one stands, and the walker that advances one at a time."""

import logging
import re
import weakref
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pgtrain.checks import InputError
from pgtrain.env import Array, Env, scratch
from pgtrain.simulation.kernels import bind
from pgtrain.simulation.sources import compiled_as
from pgtrain.simulation.streams import Purpose, Stream, counters
from pgtrain.simulation.threads import align_arrays

log = logging.getLogger(__name__)
CANNOT_COMPILE = (
    numba.core.errors.NumbaError,
    numba.core.errors.UnsupportedBytecodeError,
    NotImplementedError,
)


class Paths:
    """The state and the two random streams of each path: one for events, one for the policy's draws."""

    free_axes = 1
    saved = ("states", "counters", "ages")

    def __init__(self, env: Env, count: int, seed: int, purpose: Purpose, rank: int = 0) -> None:
        self.states = np.tile(env.start, (count, 1))
        self.counters = counters(seed, purpose, (rank + 1, count, 2))[rank].copy()
        self.ages = np.zeros(count, np.int64)
        align_arrays(self)
        self._env = [env]  # In a list, which compiled code leaves out.
        if env.defines("reset"):
            self.restart()
        if env.is_external:
            weakref.finalize(self, env.release_copies, self.states)

    def restart(self, chosen: Array | None = None) -> None:
        """Begin afresh on the paths with these numbers, or on all."""
        env, chosen = self._env[0], np.arange(len(self.states)) if chosen is None else chosen
        if not env.defines("reset"):
            self.states[chosen], self.ages[chosen] = env.start, 0
            return
        walker = Walker(env)
        for path in chosen.tolist():
            walker.load(self, path)
            walker.restart()
            walker.store(self, path)

    def restore(self, saved: dict[str, Any]) -> None:
        states, counters, ages = (
            saved[name].numpy().reshape(getattr(self, name).shape) for name in self.saved
        )
        self.counters[:] = counters
        if self._env[0].is_external:
            for state, earlier in zip(self.states, states, strict=True):
                self._env[0].begin_again(state, earlier)
        else:
            self.states[:], self.ages[:] = states, ages

    def copy(self, source: slice, target: slice) -> None:
        """Make some paths repeat others: the same states, and the same random numbers from here on."""
        self.counters[target] = self.counters[source]
        if self._env[0].is_external:  # Its states cannot be copied, but new episodes can begin alike.
            self.restart()
        else:
            self.states[target], self.ages[target] = self.states[source], self.ages[source]


class Walker:
    """One thread's working memory for stepping a path."""

    def __init__(self, env: Env) -> None:
        self.env = env.fork()
        self.state = scratch(len(env.start), np.asarray(env.start).dtype)
        self.observation = scratch(env.spaces.observation_size)
        self.mask = scratch((env.heads, env.choices), np.bool_)
        self.continuous = env.action_bounds is not None
        self.bounds = np.array(env.action_bounds if self.continuous else np.zeros((0, 2)), float)
        self.action = scratch(env.heads, float if self.continuous else np.int64)
        self.age = scratch(1, np.int64)
        self.episodic, self.longest_episode = bool(env.episodic), env.longest_episode
        self.discount = float(env.discount)
        self.rng = Stream()
        self.policy_rng = Stream()

    def load(self, paths: Paths, path: int) -> None:
        copy_into(self.state, paths.states[path])
        self.rng.seek(paths.counters[path, 0])
        self.policy_rng.seek(paths.counters[path, 1])
        self.age[0] = paths.ages[path]

    def store(self, paths: Paths, path: int) -> None:
        copy_into(paths.states[path], self.state)
        paths.counters[path, 0] = self.rng.counter[0]
        paths.counters[path, 1] = self.policy_rng.counter[0]
        paths.ages[path] = self.age[0]

    def has_choice(self) -> bool:
        """Fill the mask, and say whether the policy is needed. If it is not, the action is filled too."""
        heads, choices = self.mask.shape
        for head in range(heads):
            for choice in range(choices):
                self.mask[head, choice] = True
        self.env.restrict(self.state, self.mask)
        most, fewest = 0, choices
        for head in range(heads):
            feasible, last = 0, 0
            for choice in range(choices):
                feasible += self.mask[head, choice]
                last = choice if self.mask[head, choice] else last
            self.action[head] = last
            most, fewest = max(most, feasible), min(fewest, feasible)
        if fewest == 0:
            raise InputError(
                "The environment reached a state with no feasible action: pgtrain check finds it."
            )
        return most > 1 or self.continuous

    def observe(self) -> Array:
        self.env.observe(self.state, self.observation)
        return self.observation

    def step(self) -> tuple[float, float, bool, bool]:
        """Take the action: the reward, the duration, whether the episode ended, and whether a cap cut it."""
        for head in range(len(self.bounds)):
            self.action[head] = min(max(self.action[head], self.bounds[head, 0]), self.bounds[head, 1])
        reward, duration, ended = self.env.step(self.state, self.action, self.rng)
        self.age[0] += self.episodic
        capped = self.episodic and (self.age[0] >= self.longest_episode or self.env.interrupted(self.state))
        return float(reward), float(duration), bool(ended) or capped, capped and not ended

    def restart(self) -> None:
        self.env.reset(self.state, self.rng)
        self.age[0] = 0

    def move(self) -> tuple[float, float, bool]:
        """Take the action. An episode that ends is followed at once by the next."""
        reward, duration, ended, _ = self.step()
        if ended:
            self.restart()
        return reward, duration, ended


def _copy_one_by_one(target: Array, source: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@compiled_as(_copy_one_by_one)  # Slice assignment compiles many times slower.
def copy_into(target: Array, source: Array) -> None:
    target[:] = source[: len(target)]


def copy_rows(target: Array, source: Array) -> None:
    for row in range(len(target)):
        copy_into(target[row], source[row])


def fill(target: Array, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


def _use_every_method(walker: Walker) -> bool:
    walker.has_choice()
    walker.observe()
    walker.move()
    return walker.env.regenerates(walker.state) or walker.env.truncates(walker.state)


_obstacles: dict[type, str] = {}


def compiles(env: Env) -> bool:
    """Whether Numba can compile the environment. If not, say why, once."""
    if env.is_external or type(env) in _obstacles:
        return False
    try:
        bind(_use_every_method, Walker(env))
    except CANNOT_COMPILE as error:
        _obstacles[type(env)] = root_cause(error)
        log.warning(
            "%s runs as plain Python, hundreds of times slower, because Numba cannot compile it: %s",
            type(env).__name__,
            _obstacles[type(env)],
        )
        return False
    return True


def root_cause(error: Exception) -> str:
    """The innermost complaint in Numba's nested report, and the line that it is about."""
    if isinstance(error, NotImplementedError) and (target := re.search(r"\.(\w+) = ", str(error))):
        return f"it assigns to self.{target[1]}"
    if unusable := re.search(r"Unknown attribute '(\w+)' of type \w+_[0-9a-f]{20}", str(error)):
        return (
            f"its attribute {unusable[1]} is missing, or is no number, array, list of numbers or plain method"
        )
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    place = next((index for index, line in enumerate(lines) if line.startswith('File "')), None)
    if place is None:
        return lines[-1]
    starts = [index for index, line in enumerate(lines[:place]) if "Failed in nopython mode" in line]
    return f"{lines[starts[-1] + 1 if starts else 0]} ({lines[place].removeprefix('File ').rstrip(':')})"


def bind_walker(function: Callable[..., Any], env: Env, *objects: object) -> Callable[..., Any]:
    """Bind a loop to a new walker and to `objects`: compiled if they all allow it, else as Python."""
    compiled = compiles(env) and not any(getattr(item, "runs_as_python", False) for item in objects)
    return bind(function, Walker(env), *objects, compiled=compiled)
