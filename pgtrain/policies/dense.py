"""The arithmetic of a dense layer. The compiler swaps these functions for vector instructions.

A layer's matrix has a row for each input, then a row of biases. The other arrays have a row a sample,
and `upstream` is the gradient in the layer's outputs.
"""

import numpy as np

from pgtrain.env import Array


def affine(inputs: Array, matrix: Array, out: Array) -> None:
    out[:] = inputs @ matrix[:-1] + matrix[-1]


def rectified_affine(inputs: Array, matrix: Array, out: Array) -> None:
    out[:] = np.maximum(inputs @ matrix[:-1] + matrix[-1], 0)


def add_gradient(inputs: Array, upstream: Array, flat: Array) -> None:
    """Add the gradient of the layer's matrix to the start of `flat`."""
    gradient = np.vstack([inputs.T @ upstream, upstream.sum(axis=0)]).ravel()
    flat[: len(gradient)] += gradient


def backpropagate(upstream: Array, transposed: Array, units: Array, out: Array) -> None:
    """The gradient in the ReLU `units` that feed a layer, given the transpose of its weights."""
    out[:] = (upstream @ transposed) * (units > 0)


def backpropagate_by_rows(upstream: Array, matrix: Array, units: Array, out: Array) -> None:
    """The same from the matrix itself, which is faster for one sample than transposing it."""
    backpropagate(upstream, matrix[:-1].T, units, out)


def hardswish(sums: Array, shift: Array, units: Array, mean: Array) -> None:
    """`shift` is added to every row of the sums, and `mean` gets that of the rows of units."""
    sums += shift
    units[:] = sums * np.clip(sums / 6 + 0.5, 0, 1)
    mean[:] = units.mean(axis=0)


def backpropagate_hardswish(
    sums: Array, mean_gradient: Array, gradient: Array, shift_gradient: Array
) -> None:
    """The gradient in the units becomes that in the sums."""
    gradient += mean_gradient / len(sums)
    gradient *= np.where(np.abs(sums) < 3, sums / 3 + 0.5, sums > 0)
    shift_gradient[:] = gradient.sum(axis=0)


# The rest serve torch's own layout, which has a row of weights for each output and keeps the biases apart.


def dot_products(inputs: Array, weights: Array, bias: Array, out: Array) -> None:
    out[:] = inputs @ weights.T + bias


def add_product(upstream: Array, weights: Array, out: Array) -> None:
    out += upstream @ weights


def add_outer_products(upstream: Array, inputs: Array, flat: Array) -> None:
    flat[: upstream.shape[1] * inputs.shape[1]] += (upstream.T @ inputs).ravel()


def add_column_sums(upstream: Array, flat: Array) -> None:
    flat[: upstream.shape[1]] += upstream.sum(axis=0)
