"""What a step costs, counted in lines of Python, so that no result depends on the clock."""

from types import FrameType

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


class LineCount(LineCounter):
    """Counts all the lines of a step, and those that compiled code runs too."""

    compiled_lines = 0

    def skips(self, frame: FrameType) -> bool:
        """For these, the line that calls them is enough."""
        return frame.f_code is EnvStepper.is_capped.__code__ or frame.f_code.co_filename in _WRAPPERS

    def count(self, frame: FrameType) -> None:
        super().count(frame)
        self.compiled_lines += not is_library(frame.f_globals.get("__name__"))


def lines_a_step(mdp: MDP) -> int:
    """Under random play, to the nearest power of two."""
    stepper, actor, count = EnvStepper(mdp), actor_by(RandomPlay(), mdp), LineCount()
    stepper.restart()
    with np.errstate(all="ignore"), count:
        for _ in range(TRACED_STEPS):
            if stepper.has_choice():
                actor.choose(stepper)
            stepper.move()
    return int(2 ** round(np.log2(max(mdp.by_cost(count.compiled_lines, count.lines) / TRACED_STEPS, 1))))
