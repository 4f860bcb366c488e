"""Look for the usual mistakes in an environment, by running it as plain Python with every index checked."""

import copy
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.checks import InputError
from pgtrain.env import Array, Env, EventEnv, Rule
from pgtrain.simulation.actor import Actor
from pgtrain.simulation.paths import Paths, Walker, bind_walker, compiles
from pgtrain.simulation.streams import Purpose

RESTART_EVERY = 1000
HIDDEN = "the same random numbers gave two results. Draw only from rng, and change only the state."


class Mistake(Exception):
    """What is wrong, and the mend."""


def first_mistake(env: Env, steps: int, seed: int) -> str | None:
    """Take random feasible actions, and describe the first thing that goes wrong."""
    if not env.is_external:
        return _walk(env, steps, seed, [])
    first: list[object] = []  # Its steps cannot be taken twice, but a whole run can.
    second: list[object] = []
    mistake = _walk(env, steps, seed, first) or _walk(env, steps, seed, second)
    return mistake or (None if first == second else "One seed gave two runs: draw only from self.np_random.")


def _walk(env: Env, steps: int, seed: int, history: list[object]) -> str | None:
    walker, generator, where = Walker(env), np.random.default_rng(seed), "At the start"
    walker.rng.counter[0], walker.state[:] = generator.integers(2**62), env.start
    try:
        ended = True
        for step in range(steps):
            if ended or step % RESTART_EVERY == 0:
                _twice(walker, walker.restart)
            shown = walker.observe() if env.is_external else walker.state
            where = f"In state {np.array2string(np.array(shown), threshold=30, separator=', ')}"
            _check_state(walker)
            _choose_at_random(walker, generator)
            where += f", under action {walker.action.tolist()}"
            reward, ended = _check_step(walker)
            history.append((reward, hash(walker.observe().tobytes())))
    except (Mistake, InputError) as mistake:
        return f"{where}: {mistake}"
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        frame = next((item for item in reversed(frames) if _is_the_users(item.filename)), frames[-1])
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        danger = " Compiled code would use the wrong memory here." * isinstance(error, IndexError)
        return f"{where}: {frame.name} raised {error!r} ({place}).{danger} Mend that line."
    return None


def _is_the_users(file: str) -> bool:
    return not Path(file).is_relative_to(Path(__file__).parent.parent) and "site-packages" not in file


def _choose_at_random(walker: Walker, generator: np.random.Generator) -> None:
    if walker.continuous:
        walker.action[:] = generator.uniform(*np.nan_to_num(walker.bounds, posinf=3, neginf=-3).T)
    else:
        walker.action[:] = [generator.choice(np.flatnonzero(row)) for row in walker.mask]


def _twice(walker: Walker, call: Callable[[], Any]) -> Any:
    """What `call` returns, if it does the same again from the same state and random numbers."""
    before, counter = walker.state.copy(), walker.rng.counter[0]
    outcome, after = copy.copy(call()), walker.state.copy()
    if not walker.env.is_external:
        walker.state[:], walker.rng.counter[0] = before, counter
        if repr(call()) != repr(outcome) or not np.array_equal(after, walker.state, equal_nan=True):
            raise Mistake(HIDDEN)
    return outcome


def _check_state(walker: Walker) -> None:
    env, before = walker.env, walker.state.copy()
    walker.mask[:] = True
    env.restrict(walker.state, walker.mask)
    if not walker.mask.any(axis=1).all():
        raise Mistake("no action is feasible. Let restrict leave each head one choice.")
    if not np.isfinite(_twice(walker, lambda: walker.observe().tolist())).all():
        raise Mistake("the observation is not finite. Mend observe, or whatever wrote the state.")
    env.regenerates(walker.state)
    env.truncates(walker.state)
    if not np.array_equal(before, walker.state):
        raise Mistake("looking at the state changed it. Only step, apply and reset may.")


def _check_weights(env: EventEnv, walker: Walker) -> None:
    def weigh() -> list[float]:
        weights = np.zeros(env.events)
        env.weigh(walker.state, walker.action, weights)
        return list(weights.tolist())

    weights = _twice(walker, weigh)
    if not (np.isfinite(weights).all() and min(weights) >= 0 and (any(weights) or env.total_weight)):
        raise Mistake(f"the weights are {weights}. Give none below zero, and one above.")
    if env.total_weight and sum(weights) > (1 + 1e-9) * env.total_weight:
        raise Mistake(f"the weights sum to {sum(weights):g}. Raise total_weight to at least that.")


def _check_rounding(walker: Walker) -> None:
    """A state of integers drops fractions in silence. Take the step on real numbers, where that works."""
    real, counter = walker.state.astype(float), walker.rng.counter[0]
    with suppress(IndexError, TypeError):
        walker.env.step(real, walker.action, walker.rng)
        if (real != np.trunc(real)).any():
            raise Mistake(
                f"the next state, {real.tolist()}, would lose its fractions. Write start with a 0.0."
            )
    walker.rng.counter[0] = counter


def _check_step(walker: Walker) -> tuple[float, bool]:
    """The reward, and whether the episode ended."""
    env = walker.env
    if isinstance(env, EventEnv):
        _check_weights(env, walker)
    if walker.state.dtype.kind == "i":
        _check_rounding(walker)
    outcome = _twice(walker, lambda: env.step(walker.state, walker.action, walker.rng))
    if not isinstance(outcome, tuple) or len(outcome) != 3:
        raise Mistake(f"step returned {outcome!r}. Return (reward, duration, ended).")
    if not np.isfinite(outcome[0]):
        raise Mistake(f"the reward is {outcome[0]}. Give a finite number.")
    if not 0 <= outcome[1] < np.inf:
        raise Mistake(f"the duration is {outcome[1]}. Give a finite time, or 1.")
    return outcome[0], bool(outcome[2]) or env.interrupted(walker.state)


class _Uniform(Rule):
    def logits(self, observation: Array, out: Array) -> None:
        """They stay zero."""


def _count_visits(walker: Walker, actor: Actor, paths: Paths, steps: int) -> tuple[int, int, int]:
    """Regenerations, visits to S* and ends of episodes, once the path has left where it started."""
    walker.load(paths, 0)
    regenerations = truncations = ends = 0
    for step in range(steps):
        if walker.has_choice():
            actor.choose(walker)
        _, _, ended, capped = walker.step()
        if ended:
            walker.restart()
        ends += ended and not capped
        if step > steps // 100:
            regenerations += walker.env.regenerates(walker.state)
            truncations += walker.env.truncates(walker.state)
    return regenerations, truncations, ends


def never_reached(env: Env, seed: int) -> Iterator[str]:
    """What the environment declares, but a long run of random actions never meets."""
    if env.is_external or env.action_bounds is not None:
        return
    steps = 2_000_000 if compiles(env) else 20_000
    kernel = bind_walker(
        _count_visits, env, Actor(_Uniform(), env.spaces), Paths(env, 1, seed, Purpose.CALIBRATION)
    )
    regenerations, truncations, ends = kernel(steps)
    run = f"in {steps:,} steps of random actions"
    if env.defines("regenerates") and not (regenerations or env.episodic):
        yield f"The regeneration state is never reached {run}: choose a commoner one, or use algo=discounted."
    if env.defines("truncates") and not truncations:
        yield f"The truncation set is never reached {run}: widen it, or use algo=discounted."
    if env.episodic and not (ends or env.horizon or env.time_limit):
        yield f"No episode ends {run}: give the model a horizon or a time_limit."
