"""The table of an optimal policy, as `models.solution.Solution` holds it. It is made without torch."""

from typing import Any

import numpy as np

from pgtrain.env import Array

WHOLE_IN_FLOAT32 = 2**24
CERTAIN, MIXER = 1e4, 0x2545F4914F6CDD1D


class SolutionTable:
    """`actions` has shape (periods, observations, heads), and `probs` has an axis more."""

    def __init__(self, observations: Array, actions: Array, probs: Array | None = None) -> None:
        needs_doubles = bool((np.abs(observations) > WHOLE_IN_FLOAT32).any())
        self.options: dict[str, Any] = {
            "rows": len(observations),
            "periods": len(actions),
            "needs_doubles": needs_doubles,
        }
        order = (keys := _keys(observations, needs_doubles)).argsort(kind="stable")
        self.buffers = {"keys": keys[order], "actions": actions[:, order].astype(np.int32)}
        if probs is not None:
            self.options["randomises"] = True
            with np.errstate(divide="ignore"):
                self.buffers["logits"] = np.log(probs[:, order]).clip(min=-CERTAIN).astype(np.float32)

    @property
    def tells_all_apart(self) -> bool:
        return bool(np.diff(self.buffers["keys"]).all())


@np.errstate(all="ignore")
def _keys(observations: Array, needs_doubles: bool) -> Array:
    """As `Solution._keys`."""
    keys = np.zeros(len(observations), np.int64)
    for column in observations.T:
        whole = (column.astype(np.float32) * np.float32(2**20)).round().astype(np.int64)
        if needs_doubles:
            whole = np.where(np.abs(column) < WHOLE_IN_FLOAT32, whole, column.astype(np.int64) * 2**20)
        keys = (keys + whole) * MIXER
    return keys
