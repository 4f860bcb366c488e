"""Replay a model's draws in plain Python, to learn whether they can be listed before anything is compiled."""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pgtrain.abilities import Interrupts, provides
from pgtrain.core.blame import users_line
from pgtrain.core.checks import first_line
from pgtrain.env import Array
from pgtrain.exact.lazy_uniform import UsedAsANumber
from pgtrain.exact.model import OutOfReach
from pgtrain.exact.replay import Continuous, Replay, TooManyOptions
from pgtrain.inspection.inspector import Doubt
from pgtrain.inspection.search import QUICK_STEPS, first_mistake
from pgtrain.rollout.cost import LineCount
from pgtrain.simulators import generator
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper

STEPS, SECONDS = 100, 2.0
MOST_STARTS = 100_000
FEWEST_STEPS, HOPELESS = 5, 1e11
"""No wait is long enough for so many outcomes, and a few steps are enough to show it."""


@dataclass(frozen=True)
class Rehearsal:
    """What a short random walk showed."""

    lines: float
    compiled_lines: float
    """That one replay runs."""
    outcomes: float
    """At least about this many are needed to list the states that it met."""


class _OneTrail(Replay):
    """Takes each draw's option at random."""

    def __init__(self) -> None:
        super().__init__()
        self.chooser = np.random.default_rng(0)

    def _close(self, total: float) -> None:
        super()._close(total)
        self._take(self.depth[0], self._option_at(self.chooser.random()))


def replaying_stepper(mdp: MDP, replay: Replay) -> EnvStepper:
    stepper = EnvStepper(mdp)
    stepper.rng = generator.Generator(replay)
    return stepper


@contextmanager
def naming_the_cause(mdp: MDP, state: Callable[[], Array]) -> Iterator[None]:
    """Whatever stops a replay in Python becomes `OutOfReach`, with the user's line."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        method = next((item.name for item in frames if item.filename == generator.__file__), "random")
        draw, cause = f"rng.{method} ({users_line(frames)})", error.__cause__ or error
        if isinstance(cause, UsedAsANumber):
            reason = f"the uniform draw ({cause}) is used as a number: only compare it, or use rng.integers"
        elif isinstance(error, Continuous):
            reason = f"{draw} is continuous: draw whole numbers, or for waiting times use an EventEnv"
        elif isinstance(error, TooManyOptions):
            reason = f"{draw} has too many outcomes: draw in coarser units"
        else:
            line = f" ({place})" if (place := users_line(frames)) else ""
            words = f": {first_line(error).rstrip('.')}" if str(error) else ""
            reason = f"state {mdp.show(state())} raises {type(error).__name__}{line}{words}"
        raise OutOfReach(f"{mdp.name}'s outcomes cannot be listed, because {reason}.") from error


def rehearse(mdp: MDP) -> Rehearsal:
    """For a model that gives a plain `step`."""
    if provides(mdp.env, Interrupts):
        raise OutOfReach(f"{mdp.name} interrupts its own episodes, so it has no exact model: use a horizon.")
    replay, count, deadline = _OneTrail(), LineCount(), time.monotonic() + SECONDS
    stepper, ended, outcomes, steps = replaying_stepper(mdp, replay), True, dict[bytes, float](), 0
    with np.errstate(all="ignore"), naming_the_cause(mdp, lambda: stepper.state):
        while steps < STEPS and time.monotonic() < deadline:
            if ended:
                replay.begin()
                stepper.restart()
            stepper.has_choice()
            state, actions = stepper.state.tobytes(), stepper.limits.count(stepper.observe(), stepper.mask)
            rank = int(replay.chooser.random() * min(actions, 1e18))
            stepper.limits.nth(stepper.observation, stepper.mask, rank, stepper.action)
            replay.begin()
            ended = stepper.step()[2]
            outcomes[state], steps = math.log(actions / replay.chance()), steps + 1
            stepper.state[:] = np.frombuffer(state, stepper.state.dtype)
            replay.rewind()
            with count:  # Most runs only follow their trail, as this one does.
                stepper.env.step(stepper.state, stepper.action, stepper.rng)
            if steps == FEWEST_STEPS and _needed(outcomes) > HOPELESS:
                break
    if (needed := _needed(outcomes)) > HOPELESS:
        raise OutOfReach(f"{mdp.name} has over {needed:.0e} outcomes to list: make the model smaller.")
    mistake = first_mistake(mdp, QUICK_STEPS, 0, SECONDS)
    if mistake and not isinstance(mistake, Doubt):
        raise OutOfReach(f"{mdp.name} has no exact model while this stands. {mistake}")
    return Rehearsal(count.lines / steps, count.compiled_lines / steps, needed)


def _needed(outcomes: dict[bytes, float]) -> float:
    """From the logarithm of each state's outcomes."""
    return len(outcomes) * math.exp(min(sum(outcomes.values()) / len(outcomes), 600))


def random_starts(mdp: MDP) -> tuple[Array, Array]:
    """The first states that `reset` can draw, and their chances."""
    replay, chances = Replay(), dict[bytes, float]()
    stepper = replaying_stepper(mdp, replay)
    with naming_the_cause(mdp, lambda: stepper.state):
        for _ in range(MOST_STARTS):
            stepper.state[:] = mdp.start
            stepper.restart()
            state = stepper.state.tobytes()
            chances[state] = chances.get(state, 0.0) + replay.chance()
            if not replay.advance():
                states = np.frombuffer(b"".join(chances), mdp.start.dtype).reshape(len(chances), -1)
                return states, np.array(list(chances.values()))
    raise OutOfReach(f"{mdp.name}.reset has over {MOST_STARTS:,} outcomes: list them in a method starts.")
