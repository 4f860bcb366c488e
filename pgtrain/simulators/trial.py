"""Try a model's compiled methods: on a short walk before it is used, and on the states behind a figure."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pgtrain.actions.random_play import random_actions
from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.calls import EVERY_CALL
from pgtrain.compiler.kernels import bind
from pgtrain.env import Array, Env, Scratch
from pgtrain.simulators.description import Description
from pgtrain.simulators.kpis import Kpis
from pgtrain.simulators.stepper import EnvStepper

RANDOM_STEPS, STEADY_STEPS = 300, 100
MOST_COMPARED = 500


class TrialStep:
    """A state, which a step changes, and the action that is wanted there."""

    def __init__(self, stepper: EnvStepper) -> None:
        self.state, self.action = np.array(stepper.state), np.array(stepper.action)


def take_a_step(stepper: EnvStepper, trial: TrialStep, counter: int, restarts: bool) -> None:
    """It uses each of the model's methods. A choice that is not feasible gives way to the next that is."""
    copy_into(stepper.state, trial.state)
    stepper.rng.source.seek(counter)
    stepper.age[0] = 0
    if restarts:
        stepper.restart()
    stepper.has_choice()
    stepper.observe()
    copy_into(stepper.action, trial.action)
    stepper.spread()
    if not stepper.continuous:
        for head in range(len(stepper.action)):
            while not stepper.mask[head, stepper.action[head]]:
                stepper.action[head] = (stepper.action[head] + 1) % stepper.sizes[head]
    stepper.move()
    stepper.env.regenerates(stepper.state)
    stepper.env.truncates(stepper.state)
    copy_into(trial.state, stepper.state)


def _random_actions(mdp: Description, count: int) -> Array:
    generator, masks = np.random.default_rng(0), np.tile(mdp.spaces.real_choices, (count, 1, 1))
    return random_actions(mdp.spaces, masks, lambda draws: generator.random((count, draws)))


def contents_of(env: Env) -> dict[str, object]:
    """What its attributes hold, in a form that can be compared later."""
    env = inspect.unwrap(env)  # type: ignore[arg-type]
    attributes = {
        name: value for kind in (*type(env).__mro__[::-1], env) for name, value in vars(kind).items()
    }
    return {
        name: value.tobytes() if isinstance(value, np.ndarray) else repr(value)
        for name, value in attributes.items()
        if isinstance(value, int | float | list | np.ndarray | np.generic)
        and not isinstance(value, Scratch)
        and name[:2] != "__"
    }


def note_changes(mdp: Description, env: Env, before: dict[str, object]) -> list[str]:
    """The attributes that have changed since. Each stepper gets its own copy of these from now on."""
    changed = [name for name, value in contents_of(env).items() if value != before.get(name)]
    if mdp.can_branch:
        mdp.verdict.written.update(changed)
    return changed


def kpis_of(mdp: Description) -> Kpis:
    """Those that a first step reports, in plain Python."""
    if mdp.is_process or not mdp.is_users:
        return Kpis()
    try:
        (stepper := EnvStepper(mdp)).restart()
        stepper.has_choice()
        stepper.fit()
        outcome = stepper.env.step(stepper.state, stepper.action, stepper.rng)
    except Exception:  # The search for mistakes explains it.
        return Kpis()
    has_them = isinstance(outcome, tuple | list) and len(outcome) == 4 and isinstance(outcome[3], Mapping)
    return Kpis.of(mdp.env, outcome[3] if has_them else {})


def compile_a_step(mdp: Description) -> None:
    bind(take_a_step, stepper := EnvStepper(mdp), TrialStep(stepper))


def walk(mdp: Description) -> Array:
    """The states under random actions, then under the lowest and the highest, which go further afield."""
    stepper = EnvStepper(mdp)
    kernel, states = bind(take_a_step, stepper, trial := TrialStep(stepper)), list[Array]()
    ends: Any = (0, 1) if stepper.is_mixed else (0, stepper.sizes - 1)
    if mdp.spaces.bounds:
        ends = np.nan_to_num(np.transpose(mdp.spaces.bounds), posinf=1, neginf=-1)
    steady = (np.full((STEADY_STEPS, len(stepper.action)), end) for end in ends)
    before = contents_of(mdp.env)
    for actions in (_random_actions(mdp, RANDOM_STEPS), *steady):
        trial.state[:] = mdp.start
        with suppress(Exception):  # It is Python's own error, which a run reports if it comes so far.
            for step, trial.action[:] in enumerate(actions):
                kernel(len(states) << 32, step == 0)
                states.append(trial.state.copy())
        note_changes(mdp, mdp.env, before)
    return np.reshape(states, (-1, len(mdp.start)))


def tells_rewards_apart(mdp: Description) -> bool:
    stepper = EnvStepper(mdp)
    trial = TrialStep(stepper)
    with mdp.blaming():
        for step, trial.action[:] in enumerate(_random_actions(mdp, STEADY_STEPS // 4)):
            take_a_step(stepper, trial, step << 32, step == 0)
            if np.ptp(stepper.rewards):
                return True
    return False


def compare_at(mdp: Description, states: Array, actions: Array | None) -> None:
    stepper, states = EnvStepper(mdp), states[:MOST_COMPARED]
    stepper.spacing = EVERY_CALL
    kernel = bind(take_a_step, stepper, trial := TrialStep(stepper))
    actions = _random_actions(mdp, max(len(states), 1)) if actions is None or stepper.is_mixed else actions
    for step in range(max(len(states), MOST_COMPARED // 5) if len(states) else 0):
        trial.state[:], trial.action[:] = states[step % len(states)], actions[step % len(states)]
        with suppress(Exception):
            kernel(step << 32, False)
