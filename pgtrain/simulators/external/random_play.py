"""Play one copy of a simulator at random, to see how it behaves."""

from collections.abc import Generator

import numpy as np

from pgtrain.actions.random_play import random_actions
from pgtrain.env import Array
from pgtrain.simulators.external.copies import SEEN, TERMINATED, TRUNCATED, Copies, mask_columns
from pgtrain.simulators.limits import limits_of
from pgtrain.spaces import Spaces


def random_play(copies: Copies, spaces: Spaces, number: int, seed: int) -> Generator[bytes, None, None]:
    """The reports of one episode. The seed fixes its events, and the actions are the same for any seed."""
    random_action = RandomActions(spaces)
    try:
        (report,) = copies.reset([number], [seed])
        while True:
            yield report[: mask_columns(spaces).stop].tobytes()
            if report[TERMINATED] or report[TRUNCATED]:
                return
            (report,) = copies.step([number], random_action(report))
    finally:
        copies.release(number)


class RandomActions:
    """The same sequence of them for any two callers."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, self._limits, self._generator = spaces, limits_of(spaces), np.random.default_rng(0)

    def __call__(self, report: Array) -> Array:
        """The next, as a batch of one."""
        columns = mask_columns(spaces := self._spaces)
        seen, masks = report[SEEN : columns.start], report[columns].reshape(1, *spaces.mask_shape) > 0
        actions = random_actions(spaces, masks, lambda count: self._generator.random((1, count)))
        self._limits.spread(seen, actions[0])
        self._limits.fit(seen, masks[0], actions[0])
        return actions
