"""A matrix of transitions as the product of two, which is multiplied out only if it must be.

Each round of a cut sends the moves out of the listed states somewhere else. Policy iteration needs only
products with vectors, and the rows of one policy. So a round copies none of the millions of transitions.
"""

from functools import cached_property
from typing import Any

from scipy import sparse


class Redirected:
    """It stands in for the sparse array `whole`."""

    __array_ufunc__ = None  # So NumPy leaves `vector @ self` to this class.

    def __init__(self, moves: sparse.csr_array, landings: sparse.csr_array) -> None:
        """`moves` is by (pair, state that was found), and `landings` by (that state, row)."""
        self._moves, self._landings = moves, landings

    @cached_property
    def whole(self) -> sparse.csr_array:
        return self._moves @ self._landings

    def __matmul__(self, right: Any) -> Any:
        return self._moves @ (self._landings @ right)

    def __rmatmul__(self, left: Any) -> Any:
        return (left @ self._moves) @ self._landings

    def __getitem__(self, pairs: Any) -> sparse.csr_array:
        return self._moves[pairs] @ self._landings

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.whole, name)


def multiplied_out(transitions: Any) -> sparse.csr_array:
    return transitions.whole if isinstance(transitions, Redirected) else transitions
