"""Mistakes that only a long run shows, or a comparison of compiled code with Python."""

import itertools
from collections import deque

import numpy as np

from pgtrain.inspection.inspector import Inspector
from pgtrain.inspection.search import QUICK_STEPS, random_walk
from pgtrain.simulation.actor import Actor
from pgtrain.simulation.heuristics import RandomPlay, actor_by
from pgtrain.simulation.mdp import MDP
from pgtrain.simulation.paths import Paths
from pgtrain.simulation.streams import Purpose
from pgtrain.simulation.walker import Walker, bind_walker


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


def long_run_mistake(mdp: MDP, seed: int) -> str | None:
    """Compiled code that departs from Python, or something declared that random actions never meet."""
    if mdp.external:
        runs = [Inspector(mdp, seed) for _ in range(2)]
        for inspector in runs:
            deque(itertools.islice(random_walk(inspector), QUICK_STEPS), 0)
        differ = runs[0].history != runs[1].history
        return "One seed gave two runs: draw only from self.np_random." if differ else None
    if mdp.continuous:
        return None
    paths, twin = (Paths(mdp, 1, seed, Purpose.CALIBRATION) for _ in range(2))
    visits, plain, actor = _Visits(), _Visits(), actor_by(RandomPlay(), mdp)
    kernel, walker = bind_walker(_visit, mdp, actor, paths, visits), Walker(mdp)
    for _ in range(QUICK_STEPS * mdp.compiles):
        before = paths.states[0].tolist()
        twin.states[:], twin.counters[:], twin.ages[:] = paths.states, paths.counters, paths.ages
        kernel(1)
        with np.errstate(over="ignore"):
            _visit(walker, actor, twin, plain, 1)
        if not (np.allclose(twin.states, paths.states) and np.allclose(plain.reward, visits.reward)):
            return f"In state {before}: compiled code and Python disagree. Lists on self compile as arrays."
    steps = mdp.by_cost(2_000_000, 20_000)
    kernel(steps // 100)
    visits.counts[:2] = 0
    kernel(steps)
    (regenerations, truncations, ends), run = visits.counts, f"in {steps:,} steps of random actions"
    if mdp.has_regeneration_state and not (regenerations or mdp.episodic):
        return f"The regeneration state is never reached {run}: choose a commoner one, or remove regenerates."
    if mdp.has_truncation_set and not truncations:
        return f"The truncation set is never reached {run}: widen it, or remove truncates."
    if mdp.episodic and not (ends or mdp.horizon or mdp.time_limit):
        return f"No episode ends {run}: give the model a horizon or a time_limit."
    return None
