"""What a step costs, counted in lines of Python, so that no result depends on the clock."""

import sys
from typing import Any

import numpy as np

from pgtrain.compiler import broadcasting, generic
from pgtrain.compiler.sources import is_library
from pgtrain.rollout.rules import RandomPlay, actor_by
from pgtrain.simulators import generator
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.stepper import EnvStepper

TRACED_STEPS = 40
COMPILED_LINE, PYTHON_LINE = 1e-9, 2e-7
"""Seconds on a laptop's core. They only set budgets, so they need be no better than a factor of two."""
_WRAPPERS = generator.__file__, broadcasting.__file__, generic.__file__


class LineCount:
    """Counts the lines that run inside a `with` block: all, and those that compiled code runs too."""

    lines = compiled_lines = 0

    def __enter__(self) -> None:
        self._tracer = sys.gettrace()
        sys.settrace(self._count)

    def __exit__(self, *_: object) -> None:
        sys.settrace(self._tracer)

    def _count(self, frame: Any, *_: Any) -> Any:
        if frame.f_code is EnvStepper.is_capped.__code__ or frame.f_code.co_filename in _WRAPPERS:
            return None  # The line that calls it is enough.
        self.lines += 1
        self.compiled_lines += not is_library(frame.f_globals.get("__name__"))
        return self._count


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
