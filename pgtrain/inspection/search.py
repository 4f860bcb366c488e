"""Look for the usual mistakes in an environment, by running it as plain Python with every index checked."""

import itertools
import logging
import time
import traceback
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pgtrain.env import EventEnv
from pgtrain.inputs.checks import InputError
from pgtrain.inspection.inspector import Inspector, Mistake
from pgtrain.simulation.mdp import MDP

log = logging.getLogger(__name__)
MOST_ACTIONS_A_STATE = 8
QUICK_STEPS, QUICK_SECONDS = 300, 0.2


def first_mistake(mdp: MDP, steps: int, seed: int, seconds: float = np.inf) -> Mistake | None:
    """The first thing that goes wrong along a random walk, or among the states nearest to the start."""
    inspector, deadline = Inspector(mdp, seed), time.monotonic() + seconds
    try:
        for visits in (random_walk(inspector), _breadth_first(inspector)):
            for _ in itertools.islice(visits, steps):
                if time.monotonic() > deadline:
                    return None
        inspector.check_totals()
    except Mistake as mistake:
        return Mistake(f"{inspector.where}: {mistake}", mistake.fatal)
    except Exception as error:
        return Mistake(f"{inspector.where}: {_explain(error)}")
    return None


def quick_check(mdp: MDP) -> MDP:
    """A short search of a user's environment before it runs compiled, where no index is checked."""
    built_in = type(mdp.env).__module__.startswith("pgtrain.") and mdp.can_branch
    if not built_in and (mistake := first_mistake(mdp, QUICK_STEPS, 0, QUICK_SECONDS)):
        if mistake.fatal:
            raise InputError(str(mistake))
        log.warning("warning: %s", mistake)
    return mdp


def random_walk(inspector: Inspector) -> Iterator[None]:
    ended = True
    while True:
        if ended:
            inspector.restart()
        inspector.check_state()
        inspector.choose_at_random()
        ended = inspector.step()
        yield


def _breadth_first(inspector: Inspector) -> Iterator[None]:
    """Breadth first through every event, which reaches states that random actions seldom do."""
    env, walker = inspector.walker.env, inspector.walker
    if not isinstance(env, EventEnv) or walker.continuous:
        return
    inspector.restart()
    waiting, seen = deque([walker.state.copy()]), {walker.state.tobytes()}
    while waiting:
        walker.state[:] = state = waiting.popleft()
        inspector.check_state()
        actions = itertools.product(*map(np.flatnonzero, walker.mask))
        for action in itertools.islice(actions, MOST_ACTIONS_A_STATE):
            walker.state[:], walker.action[:] = state, action
            for after in inspector.successors(env):
                if after.tobytes() not in seen:
                    seen.add(after.tobytes())
                    waiting.append(after)
                yield


def _explain(error: Exception) -> str:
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
    return f"{frame.name} raised {error!r} ({place}).{danger} Fix that line."
