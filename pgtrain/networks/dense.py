"""The three products of an affine layer, for twins. Compiled code swaps them for vector instructions.

A layer's matrix has a row for each input, then a row of biases.
"""

import numpy as np

from pgtrain.env import Array


def affine(inputs: Array, matrix: Array, out: Array) -> None:
    """out = [inputs, 1] · matrix."""
    out[:] = inputs @ matrix[:-1] + matrix[-1]


def times_transpose(pull: Array, matrix: Array, out: Array) -> None:
    """The pull on a layer's inputs, from the pull on its outputs."""
    out[:] = matrix[:-1] @ pull


def add_outer(inputs: Array, pull: Array, flat: Array, offset: int) -> None:
    """Add the gradient of a layer's matrix, [inputs, 1] ⊗ pull, to `flat` from `offset` on."""
    outer = np.outer(np.append(inputs, 1.0), pull).ravel()
    flat[offset : offset + len(outer)] += outer
