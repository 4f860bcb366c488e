"""Look for the usual mistakes in an environment, by running it as plain Python with every index checked."""

import itertools
import logging
import time
import traceback
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pgtrain.checks import InputError
from pgtrain.env import Array, Env, EventEnv, Rule
from pgtrain.simulation.actor import Actor
from pgtrain.simulation.inspector import Inspector, Mistake
from pgtrain.simulation.paths import Paths, Walker, bind_walker, compiles
from pgtrain.simulation.streams import Purpose

log = logging.getLogger(__name__)
MOST_ACTIONS_A_STATE = 8
QUICK_STEPS, QUICK_SECONDS = 300, 0.2


def first_mistake(env: Env, steps: int, seed: int, seconds: float = np.inf) -> Mistake | None:
    """The first thing that goes wrong along a random walk, or among the states nearest to the start."""
    inspector, deadline = Inspector(env, seed), time.monotonic() + seconds
    try:
        for visits in (_walk(inspector), _spread(inspector)):
            for _ in itertools.islice(visits, steps):
                if time.monotonic() > deadline:
                    return None
        inspector.check_totals()
    except Mistake as mistake:
        return Mistake(f"{inspector.where}: {mistake}", mistake.fatal)
    except Exception as error:
        return Mistake(f"{inspector.where}: {_account_of(error)}")
    return None


def vet(env: Env) -> None:
    """A glance at a user's environment before it runs compiled, where nothing is checked."""
    built_in = type(env).__module__.startswith("pgtrain.") and not env.is_external
    if not built_in and (mistake := first_mistake(env, QUICK_STEPS, 0, QUICK_SECONDS)):
        if mistake.fatal:
            raise InputError(str(mistake))
        log.warning("warning: %s", mistake)


def _walk(inspector: Inspector) -> Iterator[None]:
    ended = True
    while True:
        if ended:
            inspector.restart()
        inspector.look()
        inspector.choose_at_random()
        ended = inspector.step()
        yield


def _spread(inspector: Inspector) -> Iterator[None]:
    """Breadth first through every event, which reaches states that random actions seldom do."""
    env, walker = inspector.walker.env, inspector.walker
    if not isinstance(env, EventEnv) or walker.continuous:
        return
    inspector.restart()
    waiting, seen = deque([walker.state.copy()]), {walker.state.tobytes()}
    while waiting:
        walker.state[:] = state = waiting.popleft()
        inspector.look()
        actions = itertools.product(*map(np.flatnonzero, walker.mask))
        for action in itertools.islice(actions, MOST_ACTIONS_A_STATE):
            walker.state[:], walker.action[:] = state, action
            for after in inspector.successors(env):
                if after.tobytes() not in seen:
                    seen.add(after.tobytes())
                    waiting.append(after)
                yield


def _account_of(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    frames, home = traceback.extract_tb(error.__traceback__), Path(__file__).parent.parent
    theirs = [item for item in frames if not Path(item.filename).is_relative_to(home)]
    frame = next(
        (item for item in reversed(theirs) if "site-packages" not in item.filename), (theirs or frames)[-1]
    )
    if not theirs:
        return f"{frame.name} raised {error!r}. Write each method as the manual says."
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    danger = " Compiled code would use the wrong memory here." * isinstance(error, IndexError)
    return f"{frame.name} raised {error!r} ({place}).{danger} Mend that line."


class _Uniform(Rule):
    def logits(self, observation: Array, out: Array) -> None:
        """They stay zero."""


class _Visits:
    def __init__(self) -> None:
        self.counts, self.reward = np.zeros(3, np.int64), np.zeros(1)


def _visit(walker: Walker, actor: Actor, paths: Paths, visits: _Visits, steps: int) -> None:
    """Count regenerations, visits to S* and ends of episodes."""
    walker.load(paths, 0)
    for _ in range(steps):
        if walker.has_choice():
            actor.choose(walker)
        visits.reward[0], _, ended, capped = walker.step()
        if ended:
            walker.restart()
        visits.counts[0] += walker.env.regenerates(walker.state)
        visits.counts[1] += walker.env.truncates(walker.state)
        visits.counts[2] += ended and not capped
    walker.store(paths, 0)


def long_run_mistake(env: Env, seed: int) -> str | None:
    """Compiled code that departs from Python, or something declared that random actions never meet."""
    if env.is_external:
        runs = [Inspector(env, seed) for _ in range(2)]
        for inspector in runs:
            deque(itertools.islice(_walk(inspector), QUICK_STEPS), 0)
        return (
            None
            if runs[0].history == runs[1].history
            else "One seed gave two runs: draw only from self.np_random."
        )
    if env.action_bounds is not None:
        return None
    paths, twin = (Paths(env, 1, seed, Purpose.CALIBRATION) for _ in range(2))
    visits, plain, actor = _Visits(), _Visits(), Actor(_Uniform(), env.spaces)
    kernel, walker = bind_walker(_visit, env, actor, paths, visits), Walker(env)
    for _ in range(QUICK_STEPS * compiles(env)):
        before = paths.states[0].tolist()
        twin.states[:], twin.counters[:], twin.ages[:] = paths.states, paths.counters, paths.ages
        kernel(1)
        with np.errstate(over="ignore"):
            _visit(walker, actor, twin, plain, 1)
        if not (np.allclose(twin.states, paths.states) and np.allclose(plain.reward, visits.reward)):
            return f"In state {before}: compiled code and Python disagree. Lists on self compile as arrays."
    steps = 2_000_000 if compiles(env) else 20_000
    kernel(steps // 100)
    visits.counts[:2] = 0
    kernel(steps)
    (regenerations, truncations, ends), run = visits.counts, f"in {steps:,} steps of random actions"
    if env.defines("regenerates") and not (regenerations or env.episodic):
        return f"The regeneration state is never reached {run}: choose a commoner one, or remove regenerates."
    if env.defines("truncates") and not truncations:
        return f"The truncation set is never reached {run}: widen it, or remove truncates."
    if env.episodic and not (ends or env.horizon or env.time_limit):
        return f"No episode ends {run}: give the model a horizon or a time_limit."
    return None
