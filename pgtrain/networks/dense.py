"""The arithmetic of a dense layer, for twins. Compiled code swaps these functions for vector instructions.

A layer's matrix has a row for each input, then a row of biases. The other arrays have a row a sample.
"""

import numpy as np

from pgtrain.env import Array


def affine(inputs: Array, matrix: Array, out: Array) -> None:
    out[:] = inputs @ matrix[:-1] + matrix[-1]


def rectified_affine(inputs: Array, matrix: Array, out: Array) -> None:
    out[:] = np.maximum(inputs @ matrix[:-1] + matrix[-1], 0)


def add_gradient(inputs: Array, pull: Array, flat: Array) -> None:
    """Add the gradient of the layer's matrix to the start of `flat`."""
    gradient = np.vstack([inputs.T @ pull, pull.sum(axis=0)]).ravel()
    flat[: len(gradient)] += gradient


def pull_back(pull: Array, transposed: Array, units: Array, out: Array) -> None:
    """The pull on the ReLU `units` that feed a layer, given the transpose of its weights."""
    out[:] = (pull @ transposed) * (units > 0)


def pull_back_by_rows(pull: Array, matrix: Array, units: Array, out: Array) -> None:
    """The same from the matrix itself, which is faster for one sample than transposing it."""
    pull_back(pull, matrix[:-1].T, units, out)
