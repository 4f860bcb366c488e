"""Which of Numba's types stand for numbers, lists and vectors.

A list on `self` is an array that is marked as unaligned, which tells it from a real one: `+` joins two lists,
and adds two arrays.
"""

from collections.abc import Sequence
from typing import Any

from numba.core import errors, types


def list_type(dtype: Any, ndim: int = 1) -> Any:
    return types.Array(dtype, ndim, "A", aligned=False)


def is_number(kind: Any) -> bool:
    """A named tuple whose class sets `is_number` counts as one."""
    return isinstance(kind, types.Number | types.Boolean) or hasattr(
        getattr(kind, "instance_class", None), "is_number"
    )


def is_sequence(kind: Any) -> bool:
    """Whether this is a Python list or tuple of numbers."""
    if isinstance(kind, types.BaseTuple):
        return len(kind) > 0 and all(map(is_number, kind))
    is_list = isinstance(kind, types.List) or (
        isinstance(kind, types.Array) and kind.ndim == 1 and not kind.aligned
    )
    return is_list and is_number(kind.dtype)


def is_vector(kind: Any) -> bool:
    return is_sequence(kind) or (isinstance(kind, types.Array) and kind.ndim == 1 and is_number(kind.dtype))


def item_type(typing: Any, *kinds: Any) -> Any:
    """The type that holds every number in these vectors and numbers."""
    items = (kind if isinstance(kind, types.BaseTuple) else [kind.dtype] for kind in kinds if is_vector(kind))
    scalars = [*(item for group in items for item in group), *(kind for kind in kinds if not is_vector(kind))]
    return typing.unify_types(*map(types.unliteral, scalars))


def signature_of(typing: Any, function: Any, kinds: Sequence[Any]) -> Any:
    function = function if isinstance(function, types.Type) else typing.resolve_value_type(function)
    if (signature := typing.resolve_function_type(function, tuple(kinds), {})) is None:
        raise errors.TypingError(f"No implementation for {kinds}")
    return signature
