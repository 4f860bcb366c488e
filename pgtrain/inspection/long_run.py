"""Mistakes that only a long run shows."""

import dis
import itertools
import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.env import lists_events
from pgtrain.inspection.inspector import ENDS_UNAWARES, Inspector, may_end_unawares
from pgtrain.inspection.search import QUICK_STEPS, random_walk
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.rules import RandomPlay, actor_by
from pgtrain.rollout.stability import Runaway, find_runaway
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Purpose

REGENERATIONS, TRUNCATIONS, ENDS, MOVES, STAYS = range(5)


@dataclass
class Findings:
    mistake: str | None = None
    runaway: Runaway | None = None
    """Of random play. It is no mistake."""


class _Visits:
    def __init__(self, mdp: MDP) -> None:
        self.counts, self.before = np.zeros(5, np.int64), np.array(mdp.start)


def _visit(stepper: EnvStepper, actor: Actor, paths: Paths, visits: _Visits, steps: int) -> None:
    stepper.load(paths, 0)
    for _ in range(steps):
        if stepper.has_choice():
            actor.choose(stepper)
        copy_into(visits.before, stepper.state)
        _, _, ended, capped = stepper.step()
        moved = False
        for entry in range(len(stepper.state)):
            moved |= stepper.state[entry] != visits.before[entry]
        if ended:
            stepper.restart()
        visits.counts[REGENERATIONS] += stepper.env.regenerates(stepper.state)
        visits.counts[TRUNCATIONS] += stepper.env.truncates(stepper.state)
        visits.counts[ENDS] += ended and not capped
        visits.counts[MOVES] += moved
        visits.counts[STAYS] += not (moved or ended)
    stepper.store(paths, 0)


def long_run(mdp: MDP, seed: int, seconds: float) -> Findings:
    """Play at random, for at most about this long once the model is compiled."""
    if isinstance(mdp.env, Simulation):  # It was tried when it was described.
        return Findings(runaway=find_runaway(mdp, RandomPlay(), seed))
    if mdp.external:
        return Findings(_unrepeatable(mdp, seed, seconds))
    paths, visits = simulator_of(mdp, 1, seed, Purpose.CALIBRATION), _Visits(mdp)
    kernel = mdp.bind(_visit, actor_by(RandomPlay(), mdp), paths, visits)
    deadline = time.monotonic() + seconds
    most, steps = mdp.by_cost(2_000_000, 20_000), 0
    while steps < most and time.monotonic() < deadline:
        if steps <= most // 100:  # Visits on the way out from the start do not count.
            visits.counts[[REGENERATIONS, TRUNCATIONS]] = 0
        kernel(length := min(max(steps // 2, 1), most - steps))
        steps += length
    runaway = find_runaway(mdp, RandomPlay(), seed) if steps == most else None
    return Findings(_never_met(mdp, visits, steps, runaway is None and steps == most), runaway)


def _never_met(mdp: MDP, visits: _Visits, steps: int, settled: bool) -> str | None:
    """An unstable or a short run may miss states that are common under a good policy."""
    objective, counts, run = mdp.objective, visits.counts, f"in {steps:,} steps of random actions"
    if counts[STAYS] and not counts[MOVES] and not _has_no_state(mdp):
        return f"The state never changes {run}: write into it, as with state[0] = ... or state[:] = ..."
    if counts[ENDS] and may_end_unawares(mdp):
        return f"Over the run: {ENDS_UNAWARES}"
    if settled and mdp.has_regeneration_state and not (counts[REGENERATIONS] or objective.episodic):
        return f"The regeneration state is never reached {run}: choose a commoner one, or remove regenerates."
    if settled and mdp.has_truncation_set and not counts[TRUNCATIONS]:
        return f"The truncation set is never reached {run}: widen it, or remove truncates."
    if settled and objective.episodic and not (counts[ENDS] or objective.horizon or objective.time_limit):
        return f"No episode ends {run}: give the model a horizon or a time_limit."
    return None


def _has_no_state(mdp: MDP) -> bool:
    """A bandit's one entry is a placeholder, which its step never mentions."""
    if type(mdp.env).__module__.startswith("pgtrain."):
        return True
    method = mdp.env.apply if lists_events(mdp.env) else mdp.env.step
    code = getattr(method, "__code__", None)
    if code is None or code.co_argcount < 2:
        return False
    used = (
        step.argval if isinstance(step.argval, tuple) else (step.argval,)
        for step in dis.get_instructions(code)
    )
    return len(mdp.start) == 1 and not any(code.co_varnames[1] in names for names in used)


def _unrepeatable(mdp: MDP, seed: int, seconds: float) -> str | None:
    first, second = Inspector(mdp, seed), Inspector(mdp, seed)
    deadline = time.monotonic() + seconds / 2
    in_time = itertools.takewhile(lambda _: time.monotonic() < deadline, random_walk(first))
    deque(itertools.islice(in_time, QUICK_STEPS), 0)
    deque(itertools.islice(random_walk(second), len(first.history)), 0)
    return (
        "One seed gave two runs: draw only from self.np_random." if first.history != second.history else None
    )
