"""Mistakes that only a long run shows."""

import dis
import itertools
import time
from collections import Counter, deque
from dataclasses import dataclass

from pgtrain.env import lists_events
from pgtrain.inspection.inspector import ENDS_UNAWARES, Inspector, may_end_unawares
from pgtrain.inspection.search import QUICK_STEPS, random_walk
from pgtrain.rollout.rule_actor import one_path_by
from pgtrain.rollout.rules import RandomPlay
from pgtrain.rollout.stability import Runaway, find_runaway
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.objective import UNCAPPED
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory

WINDOW = 4096
WAY_OUT = 0.01
"""The share of the steps in which visits do not count, since the path is only leaving its start."""


@dataclass
class Findings:
    mistake: str | None = None
    runaway: Runaway | None = None
    """Of random play. It is no mistake."""


def long_run(mdp: MDP, seed: int, seconds: float) -> Findings:
    """Play at random, for at most about this long once the model is compiled."""
    if isinstance(mdp.env, Simulation):  # It was tried when it was described.
        return Findings(runaway=find_runaway(mdp, RandomPlay(), seed))
    if mdp.external:
        return Findings(_unrepeatable(mdp, seed, seconds))
    window, most = mdp.thinned(WINDOW), mdp.in_a_row(mdp.by_cost(2_000_000, 20_000), 4000)
    trajectory, met = Trajectory(mdp, window, 1, keeps_states=True), Counter[str]()
    play = one_path_by(RandomPlay(), simulator_of(mdp, 1, seed, Purpose.CALIBRATION), trajectory)
    deadline = time.monotonic() + seconds
    while (steps := met["steps"]) < most and time.monotonic() < deadline:
        play(length := min(max(steps // 2, 1), window, most - steps))
        states, ended = trajectory.states[: length + 1, 0], trajectory.ended[:length, 0]
        met.update(ends=ended.sum(), moves=(states[1:] != states[:-1])[~ended].sum(), steps=length)
        if steps > WAY_OUT * most:
            met.update(
                regenerations=trajectory.regenerates[:length].sum(),
                truncations=trajectory.truncates[:length].sum(),
            )
    runaway = find_runaway(mdp, RandomPlay(), seed) if steps == most else None
    return Findings(_never_met(mdp, met, runaway is None and steps == most), runaway)


def _never_met(mdp: MDP, met: Counter[str], settled: bool) -> str | None:
    """An unstable or a short run may miss states that are common under a good policy."""
    objective, run = mdp.objective, f"in {met['steps']:,} steps of random actions"
    ends_by_itself = met["ends"] > met["steps"] // (objective.longest_episode or UNCAPPED)
    if met["steps"] > met["ends"] and not (met["moves"] or ends_by_itself or _has_no_state(mdp)):
        return f"The state never changes {run}: write into it, as with state[0] = ... or state[:] = ..."
    if met["ends"] and may_end_unawares(mdp):
        return f"Over the run: {ENDS_UNAWARES}"
    if settled and mdp.has_regeneration_state and not (met["regenerations"] or objective.episodic):
        return f"The regeneration state is never reached {run}: choose a commoner one, or remove regenerates."
    if settled and mdp.has_truncation_set and not met["truncations"]:
        return f"The truncation set is never reached {run}: widen it, or remove truncates."
    if settled and objective.episodic and not (ends_by_itself or objective.horizon or objective.time_limit):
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
