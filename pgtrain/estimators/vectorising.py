"""Use torch.vmap where a module allows it."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import torch
from torch import Tensor


class VmapOrLoop:
    """`function` along one axis of its arguments. Where vmap refuses, a loop calls it, or else `in_loop`.

    vmap refuses some modules, such as those that branch on their input. It is not asked twice.
    """

    def __init__(
        self, function: Callable[..., Tensor], axis: int, in_loop: Callable[..., Tensor] | None = None
    ) -> None:
        self._function, self._axis, self._in_loop, self._refused = function, axis, in_loop or function, False

    def __call__(self, *arguments: Tensor) -> Tensor:
        if not self._refused:
            with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
                return torch.vmap(self._function, self._axis)(*arguments)
            self._refused = True
        slices = zip(*(argument.unbind(self._axis) for argument in arguments), strict=True)
        return torch.stack([self._in_loop(*items) for items in slices])
