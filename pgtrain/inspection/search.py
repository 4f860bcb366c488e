"""Look for the usual mistakes in an environment, by running it as plain Python."""

import itertools
import logging
import time
import traceback
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from pgtrain.core.blame import users_frame, users_line
from pgtrain.core.checks import InputError
from pgtrain.env import lists_events
from pgtrain.inspection.inspector import Inspector, Mistake
from pgtrain.simulators.mdp import MDP

log = logging.getLogger(__name__)
MOST_ACTIONS_A_STATE, MANY_HEADS = 8, 8
QUICK_STEPS, QUICK_SECONDS = 300, 0.4


def first_mistake(mdp: MDP, steps: int, seed: int, seconds: float = np.inf) -> Mistake | None:
    """The first thing that goes wrong along a random walk, or among the states nearest to the start."""
    return search(Inspector(mdp, seed), steps, seconds)


def search(inspector: Inspector, steps: int, seconds: float) -> Mistake | None:
    """The same. The inspector's history tells how many steps there was time for."""
    try:
        for visits in (random_walk(inspector), _breadth_first(inspector)):
            deadline = time.monotonic() + seconds / 2
            for _ in itertools.islice(visits, steps):
                if time.monotonic() > deadline:
                    break
        inspector.check_totals()
    except Mistake as mistake:
        mistake.args = (f"{inspector.where}: {mistake}",)
        return mistake
    except Exception as error:
        return Mistake(f"{inspector.where}: {_explain(error)}")
    return None


def quick_check(mdp: MDP) -> MDP:
    """A short search of a user's environment before it is used."""
    if type(mdp.env).__module__.startswith("pgtrain.") and mdp.can_branch:
        return mdp
    inspector = Inspector(mdp, 0)
    mistake = search(inspector, QUICK_STEPS, QUICK_SECONDS)
    if mistake and mistake.fatal:
        raise InputError(str(mistake))
    if mistake:
        log.warning("warning: %s", mistake)
    return mdp


def advice_on_entities(mdp: MDP) -> str | None:
    """One network with a head for each of many like decisions learns each of them apart, and slowly."""
    spaces = mdp.spaces
    ((_, alike),) = Counter(map(str, spaces.bounds or spaces.sizes)).most_common(1)
    if spaces.entities or not mdp.is_users or alike < MANY_HEADS:
        return None
    return (
        f"{mdp.name} has {alike} like decisions. If there is one for each product, server or machine, "
        "give it named parts and entities: one small network then serves them all, and learns far better."
    )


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
    env, stepper = inspector.stepper.env, inspector.stepper
    if not lists_events(env) or stepper.continuous:
        return
    inspector.restart()
    waiting, seen = deque([stepper.state.copy()]), {stepper.state.tobytes()}
    while waiting:
        stepper.state[:] = state = waiting.popleft()
        inspector.check_state()
        actions = itertools.product(*map(np.flatnonzero, stepper.mask))
        for action in itertools.islice(actions, MOST_ACTIONS_A_STATE):
            stepper.state[:], stepper.action[:] = state, action
            for after in inspector.successors(env):
                if after.tobytes() not in seen:
                    seen.add(after.tobytes())
                    waiting.append(after)
                yield


def _explain(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    frame, place = users_frame(frames), users_line(frames)
    if isinstance(error, InputError):
        return f"{error} ({place})" if place else str(error)
    if frame is None:
        return f"{frames[-1].name} raised {error!r}. Write each method as the manual says."
    if isinstance(error, TypeError) and str(error).startswith("Cannot cast ufunc"):
        return f"{frame.name} puts fractions into an array of whole numbers ({place}): start it from 0.0."
    return f"{frame.name} raised {error!r} ({place}). Fix that line."
