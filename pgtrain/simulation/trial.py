"""Try a model's compiled methods: on a short walk before it is used, and on the states behind a figure."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.guard import EVERY_CALL
from pgtrain.compiler.kernels import bind
from pgtrain.env import Array, Env, Scratch
from pgtrain.simulation.walker import Walker

if TYPE_CHECKING:
    from pgtrain.simulation.mdp import MDP

RANDOM_STEPS, STEADY_STEPS = 300, 100
MOST_COMPARED = 500


class Trial:
    """A state, which a step changes, and the action that is wanted there."""

    def __init__(self, walker: Walker) -> None:
        self.state, self.action = np.array(walker.state), np.array(walker.action)


def take_a_step(walker: Walker, trial: Trial, counter: int, restarts: bool) -> None:
    """It uses each of the model's methods. A choice that is not feasible gives way to the next that is."""
    copy_into(walker.state, trial.state)
    walker.rng.source.seek(counter)
    walker.age[0] = 0
    if restarts:
        walker.restart()
    walker.has_choice()
    walker.observe()
    copy_into(walker.action, trial.action)
    if not walker.continuous:
        for head in range(len(walker.action)):
            while not walker.mask[head, walker.action[head]]:
                walker.action[head] = (walker.action[head] + 1) % walker.sizes[head]
    walker.move()
    walker.env.regenerates(walker.state)
    walker.env.truncates(walker.state)
    copy_into(trial.state, walker.state)


def _random_actions(walker: Walker, count: int) -> Array:
    generator, shape = np.random.default_rng(0), (count, len(walker.action))
    return generator.normal(size=shape) if walker.continuous else generator.integers(walker.sizes, size=shape)


def contents_of(env: Env) -> dict[str, object]:
    """What its attributes hold, in a form that can be compared later."""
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


def note_changes(mdp: "MDP", env: Env, before: dict[str, object]) -> list[str]:
    """The attributes that have changed since. Each walker gets its own copy of these from now on."""
    changed = [name for name, value in contents_of(env).items() if value != before.get(name)]
    if mdp.can_branch:
        mdp.verdict.written.update(changed)
    return changed


def compile_a_step(mdp: "MDP") -> None:
    bind(take_a_step, walker := Walker(mdp), Trial(walker))


def walk(mdp: "MDP") -> Array:
    """The states under random actions, then under the lowest and the highest, which go further afield."""
    walker = Walker(mdp)
    kernel, states = bind(take_a_step, walker, trial := Trial(walker)), list[Array]()
    ends = np.nan_to_num(walker.bounds.T, posinf=1, neginf=-1) if walker.continuous else (0, walker.sizes - 1)
    steady = (np.full((STEADY_STEPS, len(walker.action)), end) for end in ends)
    before = contents_of(mdp.env)
    for actions in (_random_actions(walker, RANDOM_STEPS), *steady):
        trial.state[:] = mdp.start
        with suppress(Exception):  # It is Python's own error, which a run reports if it comes so far.
            for step, trial.action[:] in enumerate(actions):
                kernel(len(states) << 32, step == 0)
                states.append(trial.state.copy())
        note_changes(mdp, mdp.env, before)
    return np.reshape(states, (-1, len(mdp.start)))


def compare_at(mdp: "MDP", states: Array, actions: Array | None) -> None:
    walker, states = Walker(mdp), states[:MOST_COMPARED]
    walker.spacing = EVERY_CALL
    kernel = bind(take_a_step, walker, trial := Trial(walker))
    actions = _random_actions(walker, len(states)) if actions is None else actions
    for step in range(max(len(states), MOST_COMPARED // 5) if len(states) else 0):
        trial.state[:], trial.action[:] = states[step % len(states)], actions[step % len(states)]
        with suppress(Exception):
            kernel(step << 32, False)
