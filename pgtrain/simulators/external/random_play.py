"""Play one copy of a simulator at random, to see how it behaves."""

from collections.abc import Generator

import numpy as np

from pgtrain.actions import kind_of
from pgtrain.actions.kind import ActionKind
from pgtrain.env import Array
from pgtrain.simulators.external.copies import SEEN, TERMINATED, TRUNCATED, Copies
from pgtrain.simulators.limits import NamedLimits
from pgtrain.spaces import Spaces


def random_play(copies: Copies, spaces: Spaces, number: int, seed: int) -> Generator[bytes, None, None]:
    """The reports of one episode. The seed fixes its events, and the actions are the same for any seed."""
    kind, generator = kind_of(spaces), np.random.default_rng(0)
    try:
        (report,) = copies.reset([number], [seed])
        while True:
            yield report.tobytes()
            if report[TERMINATED] or report[TRUNCATED]:
                return
            (report,) = copies.step([number], random_action(report, kind, generator))
    finally:
        copies.release(number)


def random_action(report: Array, kind: ActionKind, generator: np.random.Generator) -> Array:
    """As a batch of one."""
    heads, choices = kind.spaces.mask_shape
    masks = report[-heads * choices :].reshape(1, heads, choices) > 0
    actions = kind.random(masks, lambda count: generator.random((1, count)))
    if kind.spaces.is_mixed:
        limits, observation = NamedLimits(kind.spaces), report[SEEN : -heads * choices]
        limits.spread(observation, actions[0])
        limits.fit(observation, masks[0], actions[0])
    return actions
