"""What a step costs, counted in lines of Python, so that no result depends on the clock."""

from types import FrameType
from weakref import WeakKeyDictionary

import numpy as np

from pgtrain.compiler.marks import is_library
from pgtrain.core.lines import LineCounter
from pgtrain.rollout.rules import RandomPlay, actor_by
from pgtrain.simulators import draw_arguments, generator
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper

TRACED_STEPS = 40
COMPILED_LINE, PYTHON_LINE = 1e-9, 2e-7
"""Seconds on a laptop's core. They only set budgets, so they need be no better than a factor of two."""
_WRAPPERS = generator.__file__, draw_arguments.__file__
_lines: WeakKeyDictionary[MDP, int] = WeakKeyDictionary()


class LineCount(LineCounter):
    """Counts all the lines of a step, and those that compiled code runs too."""

    compiled_lines = 0

    def skips(self, frame: FrameType) -> bool:
        """For these, the line that calls them is enough."""
        return frame.f_code is EnvStepper.is_capped.__code__ or frame.f_code.co_filename in _WRAPPERS

    def count(self, frame: FrameType) -> None:
        super().count(frame)
        self.compiled_lines += not is_library(frame.f_globals.get("__name__"))


def step_seconds(mdp: MDP) -> float:
    if mdp.external:
        return mdp.external.step_seconds
    if mdp.batch_trial:
        return mdp.batch_trial.step_seconds
    return lines_a_step(mdp) * mdp.by_cost(COMPILED_LINE, PYTHON_LINE)


def lines_a_step(mdp: MDP) -> int:
    if mdp not in _lines:
        _lines[mdp] = _count_lines(mdp)
    return _lines[mdp]


def _count_lines(mdp: MDP) -> int:
    """Under random play, to the nearest power of two."""
    stepper, actor, count = EnvStepper(mdp), actor_by(RandomPlay(), mdp), LineCount()
    stepper.restart()
    with np.errstate(all="ignore"), count:
        for _ in range(steps := mdp.thinned(TRACED_STEPS, 4)):
            if stepper.has_choice():
                actor.choose(stepper)
            stepper.move()
    return int(2 ** round(np.log2(max(mdp.by_cost(count.compiled_lines, count.lines) / steps, 1))))
